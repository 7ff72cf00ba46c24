// The application in the containers: node app.js <options as JSON> [host] [without-admin]
const Fastify = require('fastify')
const clientIp = require('fastify-client-ip')

async function main([options, host = '0.0.0.0', withoutAdmin]) {
  const app = Fastify({ logger: { level: 'warn' } })
  await app.register(clientIp, JSON.parse(options))
  app.get('/', async (request) => String(request.clientIp))
  app.get('/trusted', async (request) => String(request.clientIpInfo.peerTrusted))
  if (!withoutAdmin) app.get('/admin', { onRequest: clientIp.internalOnly }, async () => 'inside')
  await app.listen({ host, port: 3000 })
}

main(process.argv.slice(2))
