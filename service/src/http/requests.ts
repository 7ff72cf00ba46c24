import type { IncomingHttpHeaders, ServerResponse } from 'node:http'
import type { FastifyInstance } from 'fastify'

/** Fastify routes only the common methods until it is told of others. */
export function supportMethods(app: FastifyInstance, methods: readonly string[]): void {
  for (const method of methods) {
    if (!app.supportedMethods.includes(method)) app.addHttpMethod(method)
  }
}

/** For HTTP/1. In HTTP/2, the stream tells whether a body follows. */
export function announcesBody(headers: IncomingHttpHeaders): boolean {
  return headers['transfer-encoding'] !== undefined || Number(headers['content-length']) > 0
}

/** Each line of a header. In `headers`, Node joins them, or keeps only the first. */
export function linesOf(rawHeaders: readonly string[], lowerCaseName: string): string[] {
  const lines: string[] = []
  for (let index = 0; index < rawHeaders.length; index += 2) {
    const name = rawHeaders[index]
    if (name.length === lowerCaseName.length && name.toLowerCase() === lowerCaseName) {
      lines.push(rawHeaders[index + 1])
    }
  }
  return lines
}

/** Makes an HTTP/1 response the last on its connection. Its head must not have gone out. */
export function closeAfter(response: ServerResponse): void {
  response.setHeader('Connection', 'close')
}
