import { Http2ServerRequest } from 'node:http2'
import { checkServerIdentity, type ConnectionOptions } from 'node:tls'
import httpProxy from '@fastify/http-proxy'
import type { FastifyInstance, FastifyRequest } from 'fastify'
import type { Config } from './config'
import { headersForBackEnd, headersForClient } from './gateway-headers'
import { sendGatewayError } from './gateway-error'
import type { Metrics } from './metrics'
import { isHandshake, routeHandshakes } from './upgrade'
import { WebSocketTunnels } from './websocket-tunnels'

/** Fastify sees no body without a length or a type, and HTTP/2 needs neither. */
function hasUnannouncedBody ({ raw, method, body }: FastifyRequest): boolean {
  return body === undefined && method !== 'GET' && method !== 'HEAD' && raw instanceof Http2ServerRequest && !raw.stream.endAfterHeaders
}

/** Sends every request that is admitted, and is not for one of the service's own routes, to the target. */
export async function registerGateway (app: FastifyInstance, target: URL, config: Config, metrics: Metrics): Promise<void> {
  // The library's default is to verify nothing. And since Host is kept, the name to check must come from the target.
  const tls: Pick<ConnectionOptions, 'rejectUnauthorized' | 'checkServerIdentity'> = {
    rejectUnauthorized: true,
    checkServerIdentity: (_host, certificate) => checkServerIdentity(target.hostname.replace(/^\[|\]$/g, ''), certificate),
  }
  const tunnels = new WebSocketTunnels(target, tls, config)
  routeHandshakes(app)
  app.addHook('preClose', async () => tunnels.close())

  await app.register(async (scope) => {
    // Bodies pass through as they are.
    scope.removeAllContentTypeParsers()
    scope.addHook('onRequest', app.ipGuard({ allow: 'any', status: 403 }))
    scope.addHook('preHandler', (request, reply, done) => {
      metrics.notePassedOn(request)
      if (isHandshake(request.raw)) return tunnels.open(request, reply)
      if (hasUnannouncedBody(request)) request.body = request.raw
      done()
    })
    await scope.register(httpProxy, {
      upstream: target.origin,
      undici: { connect: tls },
      disableRequestLogging: true,
      // There is no prefix to rewrite, and the library throws on a repeated Location.
      internalRewriteLocationHeader: false,
      replyOptions: {
        rewriteRequestHeaders: (request, headers) => headersForBackEnd(request, headers, config),
        rewriteHeaders: headersForClient,
        // A 503 is the back end's answer, not a reason to ask it ten more times.
        retryDelay: () => null,
        onError: (reply, { error }) => sendGatewayError(reply, 'statusCode' in error && error.statusCode === 504),
        onResponse: (_request, reply, { stream }) => {
          // The library has answered already if the status was invalid, and the body would keep its connection.
          if (reply.sent) stream.on('error', () => {}).destroy()
          else reply.send(stream)
        },
      },
    })
  })
}
