import { STATUS_CODES } from 'node:http'
import { Socket } from 'node:net'
import type { FastifyReply, FastifyRequest } from 'fastify'
import { sendNotFound } from './not-found'

/** Node has let go of an upgrade's socket, and @fastify/websocket looks after it only if its own hook has run. */
function closeAfterReply (socket: Socket, reply: FastifyReply): void {
  socket.on('error', () => socket.destroy())
  reply.raw.once('finish', () => socket.destroySoon())
}

/** Answers without a word of the reason. The caller must not call the hook's `done`. */
export function refuse (request: FastifyRequest, reply: FastifyReply, status: 400 | 403 | 404): void {
  const { raw } = request
  if ('upgrade' in raw && raw.upgrade === true && raw.socket instanceof Socket) closeAfterReply(raw.socket, reply)

  if (status === 404) sendNotFound(request, reply)
  else sendBareStatus(reply, status)
}

/** Already serialised, so that the route's own response schema cannot reject or reshape it. */
function sendBareStatus (reply: FastifyReply, statusCode: number): void {
  const message = STATUS_CODES[statusCode]
  reply.code(statusCode).type('application/json; charset=utf-8').send(JSON.stringify({ statusCode, error: message, message }))
}
