import clientIp from 'fastify-client-ip'

// The usual mistake with @fastify/autoload: no fastify-plugin around this function.
export default async function (app) {
  await app.register(clientIp, { trust: 'loopback' })
}
