import type { IncomingHttpHeaders } from 'node:http'
import type { Socket } from 'node:net'
import Fastify, { type FastifyInstance, type FastifyRequest } from 'fastify'
import type { Config } from './config/config'
import { readCertificate } from './connections/certificate'
import { ClientErrors } from './connections/client-errors'
import { HEADERS_TOO_LONG, MAX_HEADER_BYTES } from './gateway/client/header-limit'
import { GatewayRequest } from './gateway/upgrade'
import { type LogStream, standardOutput } from './telemetry/log-output'
import { requestIdOf } from './telemetry/request-id'
import { RequestLog } from './telemetry/request-log'

// Browsers send each cookie as a field of its own, and Node's default is 128 fields. The limit on
// the size of the headers still holds.
const MAX_HTTP2_FIELDS = 1000
// Node deprecates `Http1IncomingMessage` for `http1Options`, which only late releases of 24 have.
const HAS_HTTP1_OPTIONS = Number.parseInt(process.versions.node, 10) >= 26

/** The plugin's `override` makes `request.ip` the client. */
function logRequest({
  method,
  originalUrl,
  host,
  ip,
}: Pick<FastifyRequest, 'method' | 'originalUrl' | 'host' | 'ip'>): Record<string, string> {
  return { method, url: originalUrl, host, remoteAddress: ip }
}

function noCompiler(): never {
  throw new Error('the service compiles no schemas')
}

/** No route has a schema to compile, and loading the compilers is a fifth of the start-up time. */
const NO_SCHEMAS = {
  schemaController: {
    compilersFactory: { buildValidator: noCompiler, buildSerializer: noCompiler },
  },
}

interface ServerOptions {
  /** Chooses the route for a request, by giving the URL that the router sees. */
  rewriteUrl?: (request: { url?: string; method?: string; headers: IncomingHttpHeaders }) => string
  /** Standard output by default. */
  logStream?: LogStream
}

/** A server with no routes yet: plain HTTP/1.1, or TLS with HTTP/2 and HTTP/1.1. */
export function createServer(
  config: Config,
  { rewriteUrl, logStream = standardOutput() }: ServerOptions,
): FastifyInstance {
  const logger = { level: config.LOG_LEVEL, serializers: { req: logRequest }, stream: logStream }
  const logsRequests = ['trace', 'debug', 'info'].includes(config.LOG_LEVEL)
  const clientErrors = new ClientErrors(MAX_HEADER_BYTES, HEADERS_TOO_LONG)
  const options = {
    // The logger is left out when silent, since even a silent one makes a child for each request.
    logger: config.LOG_LEVEL === 'silent' ? false : logger,
    logController: logsRequests ? new RequestLog(logStream) : undefined,
    genReqId: requestIdOf,
    rewriteUrl,
    clientErrorHandler(this: FastifyInstance, error: Error, socket: Socket): void {
      clientErrors.answer(error, socket, this.log)
    },
    ...NO_SCHEMAS,
    // A request that arrives during the drain is served, not turned away.
    return503OnClosing: false,
  }
  const IncomingMessage = config.GATEWAY_TARGET === undefined ? undefined : GatewayRequest
  const certificate = readCertificate(config)
  if (certificate === undefined) {
    const app = Fastify({ ...options, http: { IncomingMessage } })
    clientErrors.limitHeaders(app, { hasHttp2: false })
    return app
  }

  const https = {
    ...certificate,
    allowHTTP1: true,
    maxHeaderListPairs: MAX_HTTP2_FIELDS,
    // Node counts some bytes more for each field that it sends.
    maxSendHeaderBlockLength: 2 * MAX_HEADER_BYTES,
    ...(HAS_HTTP1_OPTIONS
      ? { http1Options: { IncomingMessage } }
      : { Http1IncomingMessage: IncomingMessage }),
    handshakeTimeout: config.HEADER_TIMEOUT_MS,
  }
  // The cast is safe because the service uses only what HTTP/1 and HTTP/2 requests have in common.
  // Fastify's session time-out is off because connections/ times the sessions.
  const app = Fastify({
    ...options,
    http2: true,
    https,
    http2SessionTimeout: 0,
  }) as unknown as FastifyInstance
  clientErrors.limitHeaders(app, { hasHttp2: true })
  return app
}
