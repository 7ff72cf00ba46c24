import Fastify from 'fastify'
import clientIp from 'fastify-client-ip'

export async function build(findTenant) {
  const app = Fastify()
  await app.register(clientIp, { proxies: ['same-host'] })

  app.register(
    async (tenants) => {
      tenants.addHook('onRequest', async (request) => {
        const tenant = await findTenant(request.params.tenant)
        if (!request.clientIpAllowed({ allow: tenant?.ranges ?? [] })) {
          throw Object.assign(new Error('Forbidden'), { statusCode: 403 })
        }
      })
      tenants.get('/report', async (request) => `report for ${request.params.tenant}`)
    },
    { prefix: '/tenants/:tenant' },
  )
  return app
}
