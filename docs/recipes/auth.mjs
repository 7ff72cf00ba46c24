import { createHash, timingSafeEqual } from 'node:crypto'
import auth from '@fastify/auth'
import Fastify from 'fastify'
import clientIp from 'fastify-client-ip'

const digest = (text) => createHash('sha256').update(text).digest()

export async function build(apiKey) {
  const app = Fastify()
  await app.register(clientIp, { proxies: ['same-host'] })
  await app.register(auth)

  async function isInsider(request) {
    if (!request.clientIpAllowed({ allow: 'internal' })) throw new Error('Unauthorized')
  }

  async function hasKey(request) {
    const given = request.headers['x-api-key']
    if (!given || !timingSafeEqual(digest(given), digest(apiKey))) throw new Error('Unauthorized')
  }

  app.post('/jobs', { onRequest: app.auth([isInsider, hasKey]) }, async () => 'queued')
  app.post('/exports', { onRequest: app.auth([hasKey, isInsider]) }, async () => 'queued')
  return app
}
