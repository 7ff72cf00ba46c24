// Node's parser drops the bytes that came in one read behind an offer to upgrade, even if the offer
// is declined. A client that had pipelined a request there would wait for ever. Java's HttpClient
// offers h2c with every request, so the connection stays open if every byte is accounted for.
import type { IncomingMessage, ServerResponse } from 'node:http'
import type { Socket } from 'node:net'
import { closeAfter } from '../http/requests'

const bytesAccountedFor = new WeakMap<Socket, number>()

/** The request's length, if it was written with single spaces. A chunked body's is not known. */
function lengthOf({ method, url, httpVersion, rawHeaders, headers }: IncomingMessage): number {
  if (headers['transfer-encoding'] !== undefined) return NaN
  // A name is followed by ": ", and a value by CRLF.
  const fields = rawHeaders.reduce((length, text) => length + text.length + 2, 0)
  const head = `${method} ${url} HTTP/${httpVersion}\r\n`.length + fields + '\r\n'.length
  return head + Number(headers['content-length'] ?? 0)
}

export function closeIfBytesMayBeLost(request: IncomingMessage, response: ServerResponse): void {
  const { socket } = request
  const expected = (bytesAccountedFor.get(socket) ?? 0) + lengthOf(request)
  if (Number.isNaN(expected) || socket.bytesRead > expected) return closeAfter(response)
  bytesAccountedFor.set(socket, expected)
  // The rest of the body may bring the next request with it.
  response.once('finish', () => {
    if (socket.bytesRead !== expected) socket.destroySoon()
  })
}
