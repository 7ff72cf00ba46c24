import Fastify from 'fastify'
import clientIp from 'fastify-client-ip'

export async function build(db) {
  const app = Fastify()
  await app.register(clientIp, {
    proxies: ['same-host'],
    filter: { allow: 'partners internal' },
    ranges: {
      partners: {
        load: async () => {
          const { rows } = await db.query('SELECT network FROM partners')
          return rows.map((row) => row.network)
        },
        refresh: 60_000,
        allowEmpty: true,
      },
    },
  })

  app.get('/orders', async () => 'orders')
  app.delete('/partners/:id', { config: { internalOnly: true } }, async (request, reply) => {
    await db.query('DELETE FROM partners WHERE id = $1', [request.params.id])
    await app.ipRanges.reload('partners')
    return reply.code(204).send()
  })
  return app
}
