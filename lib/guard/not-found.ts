import { Readable } from 'node:stream'
import type { FastifyReply, FastifyRequest } from 'fastify'

type Internals = Record<symbol, object | null>

const sentToNotFound = new WeakSet<FastifyRequest>()

function symbolNamed (owner: object, description: string): symbol | undefined {
  return Object.getOwnPropertySymbols(owner).find((symbol) => symbol.description === description)
}

/**
 * On a real 404, `callNotFound` sends plain text instead of running the application's handler, which would
 * tell a stranger which routes exist. So the request gets a context whose not-found context is the real one.
 * If Fastify renames these symbols, the plain text comes back and the request is still refused.
 */
function keepNotFoundHandler (request: FastifyRequest): void {
  const contextKey = symbolNamed(request, 'fastify.context')
  if (contextKey === undefined) return
  const internals = request as unknown as Internals
  const context = internals[contextKey] as Internals
  const notFoundKey = symbolNamed(context, 'fastify.404ContextKey')
  if (notFoundKey !== undefined) internals[contextKey] = Object.create(context, { [notFoundKey]: { value: context } })
}

/** What Fastify's default not-found handler sends. */
function sendDefaultNotFound ({ raw: { method, url } }: FastifyRequest, reply: FastifyReply): FastifyReply {
  const body = { message: `Route ${method}:${url} not found`, error: 'Not Found', statusCode: 404 }
  return reply.code(404).type('application/json; charset=utf-8').send(JSON.stringify(body))
}

/** Fastify's own test, which also knows the Response of another copy of undici. */
function isResponse (payload: unknown): payload is Response {
  return Object.prototype.toString.call(payload) === '[object Response]'
}

function discard (body: unknown): void {
  if (body instanceof Readable) body.on('error', () => {}).destroy()
  else if (body instanceof ReadableStream) body.cancel().catch(() => {})
}

/**
 * A not-found handler may serve content, such as a single-page application, and that may be the very thing
 * that is guarded. Only this reply is wrapped, since an onSend hook would slow every request.
 */
function withholdSuccess (request: FastifyRequest, reply: FastifyReply): void {
  const send = reply.send.bind(reply)
  const earlierHeaders = reply.getHeaders()
  reply.send = (payload?: unknown) => {
    const status = isResponse(payload) ? payload.status : reply.statusCode
    if (status >= 300 || payload instanceof Error) return send(payload)
    discard(isResponse(payload) ? payload.body : payload)
    for (const name of Object.keys(reply.getHeaders())) reply.removeHeader(name)
    return sendDefaultNotFound(request, reply.headers(earlierHeaders))
  }
}

/** Answers through the application's not-found handler, unless a guard stands in front of that too. */
export function sendNotFound (request: FastifyRequest, reply: FastifyReply): void {
  // `callNotFound` runs the handler's preHandler hooks, so a guard among them refuses the request a second time.
  if (sentToNotFound.has(request)) {
    sendDefaultNotFound(request, reply)
    return
  }
  sentToNotFound.add(request)
  if (request.is404) keepNotFoundHandler(request)
  withholdSuccess(request, reply)
  reply.callNotFound()
}

export function isBoundForNotFound (request: FastifyRequest): boolean {
  return sentToNotFound.has(request)
}
