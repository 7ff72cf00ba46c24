import { checkServerIdentity, type ConnectionOptions } from 'node:tls'
import httpProxy from '@fastify/http-proxy'
import type { FastifyError, FastifyInstance, FastifyReply } from 'fastify'
import type { Config } from './config'
import { bodyForBackEnd, sendBodyToClient } from './gateway-bodies'
import { sendGatewayError } from './gateway-error'
import { createHeadersForBackEnd, headersForClient } from './gateway-headers'
import type { Metrics } from './metrics'
import { isHandshake, routeHandshakes } from './upgrade'
import { WebSocketTunnels } from './websocket-tunnels'

/** Sends every request that is admitted, and is not for one of the service's own routes, to the target. */
export async function registerGateway (app: FastifyInstance, target: URL, config: Config, metrics: Metrics): Promise<void> {
  // The library's default is to verify nothing. And since Host is kept, the name to check must come from the target.
  const tls: Pick<ConnectionOptions, 'rejectUnauthorized' | 'checkServerIdentity'> = {
    rejectUnauthorized: true,
    checkServerIdentity: (_host, certificate) => checkServerIdentity(target.hostname.replace(/^\[|\]$/g, ''), certificate),
  }
  const headersForBackEnd = createHeadersForBackEnd(config)
  const tunnels = new WebSocketTunnels(target, tls, headersForBackEnd, config)
  routeHandshakes(app)
  app.addHook('preClose', async () => tunnels.close())

  await app.register(async (scope) => {
    // Bodies pass through as they are.
    scope.removeAllContentTypeParsers()
    scope.addHook('onRequest', app.ipGuard({ allow: 'any', status: 403 }))
    scope.addHook('preHandler', (request, reply, done) => {
      metrics.notePassedOn(request)
      // The client can hang up while the limit waits for Redis. What arrived of its body would then pass for all of it.
      if (request.raw.aborted) return
      if (isHandshake(request.raw)) return tunnels.open(request, reply)
      request.body = bodyForBackEnd(request)
      done()
    })
    scope.setErrorHandler<FastifyError>((error, request, reply) => {
      if (error.statusCode !== undefined && error.statusCode < 500) throw error
      request.log.warn({ err: error }, 'the back end\'s answer failed')
      sendGatewayError(reply, error.code === 'UND_ERR_BODY_TIMEOUT')
    })
    await scope.register(httpProxy, {
      upstream: target.origin,
      // With the default pool, 128 slow readers would block every other client.
      undici: { connect: tls, connections: null },
      disableRequestLogging: true,
      // There is no prefix to rewrite, and the library throws on a repeated Location.
      internalRewriteLocationHeader: false,
      replyOptions: {
        rewriteRequestHeaders: headersForBackEnd,
        rewriteHeaders: headersForClient,
        // A 503 is the back end's answer, not a reason to ask it ten more times.
        retryDelay: () => null,
        onError: (reply, { error }) => sendGatewayError(reply as FastifyReply, 'statusCode' in error && error.statusCode === 504),
        onResponse: (_request, reply, { stream }) => sendBodyToClient(reply as FastifyReply, stream),
      },
    })
  })
}
