import { readFileSync } from 'node:fs'
import type { IncomingHttpHeaders } from 'node:http'
import { createSecureContext } from 'node:tls'
import Fastify, { type FastifyInstance, type FastifyRequest } from 'fastify'
import { type Config, ConfigError } from './config'
import { type LogStream, standardOutput } from './log-output'
import { requestIdOf } from './request-id'
import { RequestLog } from './request-log'
import { GatewayRequest } from './upgrade'

function readPem(
  variable: 'TLS_CERT' | 'TLS_KEY',
  path: string,
  check: (pem: Buffer) => unknown,
): Buffer {
  try {
    const pem = readFileSync(path)
    if (pem.length === 0) throw new Error('the file is empty')
    check(pem)
    return pem
  } catch (error) {
    throw new ConfigError(
      variable,
      `cannot use ${JSON.stringify(path)}: ${(error as Error).message}`,
    )
  }
}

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

export type { LogStream }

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
  const options = {
    // The logger is left out when silent, since even a silent one makes a child for each request.
    logger: config.LOG_LEVEL === 'silent' ? false : logger,
    logController: logsRequests ? new RequestLog(logStream) : undefined,
    genReqId: requestIdOf,
    rewriteUrl,
    // No route has a schema to compile, and loading the compilers is a fifth of the start-up time.
    schemaController: {
      compilersFactory: { buildValidator: noCompiler, buildSerializer: noCompiler },
    },
    // A request that arrives during the drain is served, not turned away.
    return503OnClosing: false,
  }
  const IncomingMessage = config.GATEWAY_TARGET === undefined ? undefined : GatewayRequest
  if (config.TLS_CERT === undefined || config.TLS_KEY === undefined) {
    return Fastify({ ...options, http: { IncomingMessage } })
  }

  const cert = readPem('TLS_CERT', config.TLS_CERT, (pem) => createSecureContext({ cert: pem }))
  const key = readPem('TLS_KEY', config.TLS_KEY, (pem) => createSecureContext({ cert, key: pem }))
  const https = {
    cert,
    key,
    allowHTTP1: true,
    Http1IncomingMessage: IncomingMessage,
    handshakeTimeout: config.HEADER_TIMEOUT_MS,
  }
  // The cast is safe because the service uses only what HTTP/1 and HTTP/2 requests have in common.
  // Fastify's session time-out is off because connections.ts times the sessions.
  return Fastify({
    ...options,
    http2: true,
    https,
    http2SessionTimeout: 0,
  }) as unknown as FastifyInstance
}
