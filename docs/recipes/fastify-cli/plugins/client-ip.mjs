import clientIp from 'fastify-client-ip'
import fastifyPlugin from 'fastify-plugin'

export default fastifyPlugin(async (app) => {
  await app.register(clientIp, { proxies: ['same-host'] })
})
