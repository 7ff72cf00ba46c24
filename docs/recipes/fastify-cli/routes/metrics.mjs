export default async function (app) {
  app.get('/metrics', { config: { internalOnly: true } }, async () => 'metrics')
}
