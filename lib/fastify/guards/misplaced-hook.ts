// A guard's hook that is called in a way in which it cannot guard. It never lets the request go on.
import type { ServerResponse } from 'node:http'
import type { FastifyRequest } from 'fastify'
import { ClientIpError } from '../../core/options/errors'

const hooksWarnedOf = new WeakSet<object>()

export function isFastifyRequest(request: unknown): request is FastifyRequest {
  return typeof (request as Partial<FastifyRequest> | undefined)?.server?.addHook === 'function'
}

export function calledWithoutDone(name: string): ClientIpError {
  const problem = 'it is a hook, and was called without "done".'
  const hint = 'To ask about a client, use request.clientIpAllowed({ allow: "internal" }).'
  return new ClientIpError('NOT_A_HOOK_CALL', name, problem, hint)
}

export function calledTooLate(name: string): ClientIpError {
  const problem = 'it ran after the response was sent, so it guards nothing.'
  return new ClientIpError('NOT_A_HOOK_CALL', name, problem, 'Put it in onRequest.')
}

/**
 * Fails a request for which a hook was called as middleware. Express, Koa and Hono catch what is
 * thrown. @fastify/middie and a plain server do not, so there it answers by itself. It never calls
 * `next`, since a callback may ignore the error that it is given.
 */
export function failAsMiddleware(
  hook: { name: string },
  request: unknown,
  response: unknown,
): void {
  const error = new ClientIpError(
    'NOT_A_HOOK_CALL',
    hook.name,
    'it is a Fastify hook, and was used as middleware, so it refuses everyone.',
    'In Fastify, give it to addHook("onRequest", …) before you register @fastify/express or ' +
      '@fastify/middie. Elsewhere, guard with openRanges, as docs/plugin/without-fastify.md shows.',
  )
  const isExpress = typeof Object(request).next === 'function'
  if (isExpress || !isNodeResponse(response)) throw error

  if (!hooksWarnedOf.has(hook)) process.emitWarning(error)
  hooksWarnedOf.add(hook)
  if (response.headersSent) return void response.destroy()
  const { code, message } = error
  response.writeHead(500, { 'content-type': 'application/json; charset=utf-8' })
  response.end(JSON.stringify({ statusCode: 500, code, error: 'Internal Server Error', message }))
}

/** HTTP/2's response has another class, with the same methods. */
function isNodeResponse(response: unknown): response is ServerResponse {
  return typeof Object(response).writeHead === 'function'
}
