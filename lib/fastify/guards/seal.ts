// An application can wrap a guard's hook in one of its own, which may go on although the guard
// never called `done`. Fastify then stops only if `reply.sent` is true, which it is not while
// `onRefused` or an async `onSend` hook runs. So a hook seals the reply: it claims to be sent.
import type { FastifyReply, FastifyRequest } from 'fastify'

const LONGEST_WAIT_MS = 60_000

/** Fastify's own `sent` is a getter on the prototype. Only the seal is a writable value. */
function isSealed(reply: FastifyReply): boolean {
  return Object.getOwnPropertyDescriptor(reply, 'sent')?.writable === true
}

export function seal(reply: FastifyReply): void {
  Object.defineProperty(reply, 'sent', { value: true, writable: true, configurable: true })
}

/** What `reply.sent` would say without the seal. */
export function isReallySent(reply: FastifyReply): boolean {
  return Reflect.get(Object.getPrototypeOf(reply), 'sent', reply)
}

/** Sends the refusal itself, whether or not the reply is sealed. */
export function sendPastSeal(reply: FastifyReply, payload: unknown): void {
  if (!isSealed(reply)) return void reply.send(payload)
  if (payload instanceof Error) {
    // An error handler sends later, so it needs a stand-in that stays unsealed.
    Object.create(reply, { sent: { get: () => isReallySent(reply) } }).send(payload)
    return
  }
  reply.sent = isReallySent(reply)
  try {
    reply.send(payload)
  } finally {
    reply.sent = true
  }
}

/** Fastify's `handlerTimeout` passes over a sealed reply, so this keeps that deadline instead. */
export function keepDeadline(reply: FastifyReply, onOverdue: () => void): void {
  if (isReallySent(reply)) return
  const timer = setTimeout(() => {
    if (!reply.raw.headersSent && !isReallySent(reply)) onOverdue()
  }, reply.request.routeOptions.handlerTimeout || LONGEST_WAIT_MS)
  timer.unref()
  reply.raw.once('close', () => clearTimeout(timer))
}

/**
 * An `onError` hook. If sending a sealed refusal fails, the seal keeps the error handler from
 * answering, so this ends the response. The other hooks and the handler still see the error.
 */
export function endSealedReply(
  _request: FastifyRequest,
  reply: FastifyReply,
  error: Error,
  done: () => void,
): void {
  if (isSealed(reply)) {
    if (reply.raw.headersSent) reply.raw.destroy(error)
    else reply.raw.writeHead(reply.statusCode < 400 ? 500 : reply.statusCode).end()
  }
  done()
}
