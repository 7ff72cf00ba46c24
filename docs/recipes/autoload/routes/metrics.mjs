import { internalOnly } from 'fastify-client-ip'

export default async function (app) {
  app.get('/metrics', { onRequest: internalOnly }, async () => 'metrics')
}
