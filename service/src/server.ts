import { readFileSync } from 'node:fs'
import type { IncomingHttpHeaders } from 'node:http'
import { createSecureContext, Server as TlsServer } from 'node:tls'
import Fastify, { type FastifyInstance, type FastifyRequest } from 'fastify'
import { type Config, ConfigError } from './config'
import { type LogStream, standardOutput } from './log-output'
import { requestIdOf } from './request-id'
import { RequestLog } from './request-log'
import { GatewayRequest } from './upgrade'

// Browsers send each cookie as a field of its own, and Node's default is 128 fields. The limit on
// the size of the headers still holds.
const MAX_HTTP2_FIELDS = 1000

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

function readCertificate({ TLS_CERT, TLS_KEY }: Config): { cert: Buffer; key: Buffer } | undefined {
  if (TLS_CERT === undefined || TLS_KEY === undefined) return undefined
  const cert = readPem('TLS_CERT', TLS_CERT, (pem) => createSecureContext({ cert: pem }))
  const key = readPem('TLS_KEY', TLS_KEY, (pem) => createSecureContext({ cert, key: pem }))
  return { cert, key }
}

/** Reads the certificate again, for new connections. If it throws, the old one stays. */
export function renewCertificate({ server }: FastifyInstance, config: Config): void {
  const certificate = readCertificate(config)
  if (certificate !== undefined && server instanceof TlsServer) server.setSecureContext(certificate)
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

/** No route has a schema to compile, and loading the compilers is a fifth of the start-up time. */
export const NO_SCHEMAS = {
  schemaController: {
    compilersFactory: { buildValidator: noCompiler, buildSerializer: noCompiler },
  },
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
    ...NO_SCHEMAS,
    // A request that arrives during the drain is served, not turned away.
    return503OnClosing: false,
  }
  const IncomingMessage = config.GATEWAY_TARGET === undefined ? undefined : GatewayRequest
  const certificate = readCertificate(config)
  if (certificate === undefined) return Fastify({ ...options, http: { IncomingMessage } })

  const https = {
    ...certificate,
    allowHTTP1: true,
    maxHeaderListPairs: MAX_HTTP2_FIELDS,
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
