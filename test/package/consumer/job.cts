import Fastify from 'fastify'
import type clientIp from 'fastify-client-ip'

type Named = Pick<
  typeof clientIp,
  'createResolver' | 'addressKind' | 'isInternal' | 'optionsSchema' | 'fastifyClientIp'
>

export async function doTheJob(plugin: typeof clientIp.fastifyClientIp, named: Named) {
  const app = Fastify()
  await app.register(plugin, { trust: 'loopback' })
  app.get('/admin', { config: { internalOnly: true } }, async (request) => request.clientIp)
  const ask = (url: string, client: string) =>
    app.inject({ url, headers: { 'x-forwarded-for': client } })
  console.log(
    JSON.stringify({
      echo: (await ask('/ip', '10.0.0.1, 203.0.113.7')).body,
      outside: (await ask('/admin', '10.0.0.1, 203.0.113.7')).statusCode,
      inside: (await ask('/admin', '10.0.0.1')).body,
      resolver: named
        .createResolver()
        .ip({ socket: { remoteAddress: '::ffff:192.0.2.1' }, headers: {} }),
      kind: named.addressKind('10.0.0.1'),
      internal: named.isInternal('::1'),
      schema: named.optionsSchema.type,
      same: named.fastifyClientIp === plugin,
    }),
  )
}
