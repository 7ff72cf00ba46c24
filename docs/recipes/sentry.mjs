import Fastify from 'fastify'
import clientIp from 'fastify-client-ip'

/** `Sentry` is the module @sentry/node, and `options` are those that you give its `init`. */
export async function build(Sentry, options) {
  // Sentry would take the address from its own copy of the headers, which a client can forge.
  const withoutAddress = Sentry.requestDataIntegration({ include: { ip: false } })
  Sentry.init({ ...options, integrations: [withoutAddress] })

  const app = Fastify()
  app.addHook('onRequest', async (request) => {
    Sentry.setUser({ ip_address: request.clientIpInfo.verifiedIp })
  })
  await app.register(clientIp, { proxies: ['same-host'] })
  return app
}
