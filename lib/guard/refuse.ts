import { STATUS_CODES } from 'node:http'
import { Socket } from 'node:net'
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

/** `callNotFound` runs the not-found handler's own hooks, so a guard among them sees the request again. */
export function isBoundForNotFound (request: FastifyRequest): boolean {
  return sentToNotFound.has(request)
}

/** Node has let go of an upgrade's socket, and @fastify/websocket looks after it only if its own hook has run. */
function closeAfterReply (socket: Socket, reply: FastifyReply): void {
  socket.on('error', () => socket.destroy())
  reply.raw.once('finish', () => socket.destroySoon())
}

/** Answers without a word of the reason. The caller must not call the hook's `done`. */
export function refuse (request: FastifyRequest, reply: FastifyReply, status: 400 | 403 | 404): void {
  const { raw } = request
  if ('upgrade' in raw && raw.upgrade === true && raw.socket instanceof Socket) closeAfterReply(raw.socket, reply)

  if (status === 404) {
    sentToNotFound.add(request)
    if (request.is404) keepNotFoundHandler(request)
    reply.callNotFound()
  } else {
    sendBareStatus(reply, status)
  }
}

/** Already serialised, so that the route's own response schema cannot reject or reshape it. */
function sendBareStatus (reply: FastifyReply, statusCode: number): void {
  const message = STATUS_CODES[statusCode]
  reply.code(statusCode).type('application/json; charset=utf-8').send(JSON.stringify({ statusCode, error: message, message }))
}
