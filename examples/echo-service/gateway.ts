import type { IncomingHttpHeaders } from 'node:http'
import { checkServerIdentity, type PeerCertificate } from 'node:tls'
import httpProxy from '@fastify/http-proxy'
import type { FastifyInstance, FastifyRequest } from 'fastify'
import { type Config, splitList } from './config'
import type { Metrics } from './metrics'

// Whatever a back end, or a library in it, might take for the client's address, protocol or host.
const FORWARDING_HEADER = new RegExp(`^(?:${[
  'forwarded(?:-for)?', 'x-(?:original-)?forwarded(?:-.*)?', '(?:.*-)?(?:real|client|connecting|originating|remote|user|socket)-?ip(?:v6)?',
  'cf-pseudo-ipv4', 'cloudfront-viewer-address', 'x-envoy-external-address', 'x-vercel-forwarded-for', 'x-remote-addr',
].join('|')})$`)
// Each leg of the journey makes its own.
const PER_LEG_HEADER = /^(?:connection|upgrade|expect|sec-websocket-.*)$/

function headersForBackEnd ({ clientIpInfo, host }: Pick<FastifyRequest, 'clientIpInfo' | 'host'>, received: IncomingHttpHeaders, config: Config): IncomingHttpHeaders {
  const { verifiedIp, proxies, protocol } = clientIpInfo
  const configured = [...splitList(config.HEADER), ...splitList(config.SECRET_HEADER)].map((name) => name.toLowerCase())
  const kept = Object.entries(received).filter(([name]) => {
    // CGI and WSGI give X_Real_IP and X-Real-IP the same name.
    const dashed = name.replace(/[_.]/g, '-')
    return !FORWARDING_HEADER.test(dashed) && !PER_LEG_HEADER.test(name) && !configured.includes(name) && !configured.includes(dashed)
  })
  return {
    ...Object.fromEntries(kept),
    ...host === '' ? {} : { host },
    'x-real-ip': verifiedIp ?? undefined,
    'x-forwarded-for': [verifiedIp, ...config.GATEWAY_KEEP_CHAIN ? proxies : []].join(', '),
    'x-forwarded-proto': protocol,
  }
}

/** Sends every request that is admitted, and is not for one of the service's own routes, to the target. */
export async function registerGateway (app: FastifyInstance, target: URL, config: Config, metrics: Metrics): Promise<void> {
  // The library's default is to verify nothing. And since Host is kept, the name to check must come from the target.
  const tls = {
    rejectUnauthorized: true,
    checkServerIdentity: (_host: string, certificate: PeerCertificate) => checkServerIdentity(target.hostname.replace(/^\[|\]$/g, ''), certificate),
  }
  // The library's types lack rewriteRequestHeaders for WebSockets, which it documents.
  const wsClientOptions: object = {
    ...tls,
    rewriteRequestHeaders: (_headers: object, request: FastifyRequest) => headersForBackEnd(request, request.headers, config),
  }

  await app.register(async (scope) => {
    // Bodies pass through as they are.
    scope.removeAllContentTypeParsers()
    scope.addHook('onRequest', app.ipGuard({ allow: 'any', status: 403 }))
    scope.addHook('preHandler', async (request) => metrics.notePassedOn(request))
    await scope.register(httpProxy, {
      upstream: target.origin,
      undici: { connect: tls },
      websocket: true,
      wsClientOptions,
      disableRequestLogging: true,
      replyOptions: {
        rewriteRequestHeaders: (request, headers) => headersForBackEnd(request, headers, config),
        // A 503 is the back end's answer, not a reason to ask it ten more times.
        retryDelay: () => null,
        // The library's own errors name the back end's address.
        onError: (reply, { error }) => {
          const timedOut = 'statusCode' in error && error.statusCode === 504
          reply.code(timedOut ? 504 : 502).send(timedOut ? 'gateway timeout' : 'bad gateway')
        },
      },
    })
  })
}
