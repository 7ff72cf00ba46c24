import { STATUS_CODES } from 'node:http'
import { Socket } from 'node:net'
import type { FastifyReply, FastifyRequest } from 'fastify'
import type { OnRefused, RefusalDetails } from '../../../types/fastify'
import { messageOf } from '../../core/options/errors'
import { seal, unsealed, WatchedReply } from './watched-reply'

const refused = new WeakSet<object>()

/** Node has let go of an upgrade's socket, and @fastify/websocket looks after it only if its own hook has run. */
function closeAfterReply(socket: Socket, reply: FastifyReply): void {
  socket.on('error', () => socket.destroy())
  reply.raw.once('finish', () => socket.destroySoon())
}

/** The 404 is that of Fastify's default not-found handler. It is serialised here, so that no response schema can reject or reshape it. */
function sendDefault(
  { raw: { method, url } }: FastifyRequest,
  reply: FastifyReply,
  statusCode: number,
): void {
  const error = STATUS_CODES[statusCode]
  // The 404 is what a flood gets, and serialising one string costs less than an object.
  const body =
    statusCode === 404
      ? `{"message":${JSON.stringify(`Route ${method}:${url} not found`)},"error":"${error}","statusCode":404}`
      : JSON.stringify({ statusCode, error, message: error })
  unsealed(reply.code(statusCode).type('application/json; charset=utf-8')).send(body)
}

async function askApplication(
  onRefused: OnRefused,
  request: FastifyRequest,
  reply: FastifyReply,
  details: RefusalDetails,
): Promise<void> {
  const earlierHeaders = reply.getHeaders()
  const watched = new WatchedReply(reply, details.status, () =>
    sendDefault(request, reply, details.status),
  )
  const { view } = watched
  try {
    const returned = await onRefused.call(request.server, request, view, details)
    if (watched.answered) return
    // As from a handler, but only on purpose: a hook that counts refusals may happen to return a database's row.
    if (
      returned !== undefined &&
      returned !== view &&
      (watched.hasPreparedBody || returned instanceof Response)
    )
      view.send(returned)
    else watched.fallBack()
  } catch (error) {
    if (watched.answered)
      return request.log.error({ err: error }, 'onRefused failed after it had answered')
    // One of the hook's headers may be what failed.
    for (const name of Object.keys(reply.getHeaders())) reply.removeHeader(name)
    view
      .headers(earlierHeaders)
      .send(error instanceof Error ? error : new Error(messageOf(error), { cause: error }))
  }
}

export function wasRefused(request: FastifyRequest): boolean {
  return refused.has(request.raw)
}

/** Answers without a word of the reason. The caller must not call the hook's `done`. */
export function refuse(
  request: FastifyRequest,
  reply: FastifyReply,
  details: RefusalDetails,
  onRefused?: OnRefused,
): void {
  const { raw } = request
  refused.add(raw)
  // An earlier guard's mark would tell this 404 from a real one.
  if (!reply.raw.headersSent && reply.raw.getHeader('cache-control') === 'private')
    reply.raw.removeHeader('cache-control')
  if ('upgrade' in raw && raw.upgrade === true && raw.socket instanceof Socket)
    closeAfterReply(raw.socket, reply)

  if (onRefused === undefined) sendDefault(request, reply, details.status)
  else askApplication(onRefused, request, reply, details).catch((error) => reply.raw.destroy(error))
  seal(reply)
}
