import type { IncomingHttpHeaders, OutgoingHttpHeaders, ServerResponse } from 'node:http'
import type { Socket } from 'node:net'
import type { Duplex } from 'node:stream'
import type { FastifyReply } from 'fastify'
import type { Dispatcher } from 'undici'
import type { Config } from './config'
import { headersForClient } from './gateway-headers'
import { tunnel } from './upgrade'

// The response headers are held this long for the first bytes of the body, so that a back end that
// fails straight after its headers can still be reported as 502.
const WAIT_FOR_BODY_MS = 250
const NO_BYTES = Buffer.alloc(0)

const BODILESS_STATUSES = [204, 205, 304]

class BackEndTimeout extends Error {}

type BackEndError = Error & { code?: string }

/** What the client is told. The error's own message could name the back end's address. */
function responseFor(error: BackEndError): { status: number; text: string } {
  if (error instanceof BackEndTimeout || error.code === 'UND_ERR_CONNECT_TIMEOUT') {
    return { status: 504, text: 'gateway timeout' }
  }
  if (error.code === 'UND_ERR_INVALID_ARG') return { status: 400, text: 'bad request' }
  return { status: 502, text: 'bad gateway' }
}

/** One request to the back end, and its answer on the way to the client. */
export class Exchange implements Dispatcher.DispatchHandler {
  private readonly response: ServerResponse
  private controller: Dispatcher.DispatchController | undefined
  private head: { readonly status: number; readonly headers: OutgoingHttpHeaders } | undefined
  private headTimer: NodeJS.Timeout | undefined
  private readonly silenceTimer: NodeJS.Timeout
  private uploadTimer: NodeJS.Timeout | undefined
  private bytesReceived = 0
  private isOver = false

  /**
   * `onStream` is called for a WebSocket or an event stream, which has no end that a drain could
   * wait for.
   */
  constructor(
    private readonly reply: FastifyReply,
    silenceLimitMs: number,
    private readonly config: Config,
    private readonly upload: Duplex | null,
    private readonly onStream: () => void,
  ) {
    this.response = reply.raw
    this.silenceTimer = setTimeout(() => {
      // A pause means that the client is the slow side, and its connection has its own deadline.
      if (this.controller?.paused === true) return
      this.fail(new BackEndTimeout(`the back end was silent for ${silenceLimitMs} ms`))
    }, silenceLimitMs)
    if (upload !== null) this.watchUpload(upload)
  }

  /** Whether the response has begun without a Content-Length, and so might never end. */
  get hasOpenEnd(): boolean {
    return this.response.headersSent && this.head?.headers['content-length'] === undefined
  }

  /** Stops the timers and aborts the request to the back end. */
  abandon(): void {
    if (this.isOver) return
    this.finish()
    this.abort()
  }

  /**
   * Ends the exchange for a drain. An event stream ends cleanly, so that its client reconnects. Any
   * other response is destroyed, so that its client does not take it for complete.
   */
  end(): void {
    const isEventStream = this.isEventStream && !this.isOver
    this.abandon()
    if (isEventStream) this.response.end()
    else if (!this.response.writableEnded) {
      this.response.destroy(new Error('the service is stopping'))
    }
  }

  onRequestStart(controller: Dispatcher.DispatchController): void {
    this.controller = controller
    if (this.isOver) this.abort()
  }

  onRequestUpgrade(
    _controller: unknown,
    _status: number,
    headers: IncomingHttpHeaders,
    backEnd: Duplex,
  ): void {
    this.finish()
    tunnel(
      this.response.socket as Socket,
      backEnd as Socket,
      headersForClient(headers),
      this.config,
    )
  }

  onResponseStart(_controller: unknown, status: number, headers: IncomingHttpHeaders): void {
    if (status < 200) return
    if (status > 599) return this.fail(new Error(`the back end answered ${status}`))
    this.noteProgress()
    this.head = {
      status,
      headers: {
        ...(this.reply.getHeaders() as OutgoingHttpHeaders),
        ...headersForClient(headers),
      },
    }
    if (BODILESS_STATUSES.includes(status)) {
      this.endWithoutBody(status, this.head.headers)
      return
    }
    if (this.isEventStream) {
      const isSent = this.write(NO_BYTES)
      if (isSent) this.onStream()
      return
    }
    this.headTimer = setTimeout(() => this.write(NO_BYTES), WAIT_FOR_BODY_MS)
  }

  onResponseData(controller: Dispatcher.DispatchController, chunk: Buffer): void {
    this.noteProgress()
    this.bytesReceived += chunk.length
    const hasRoom = this.write(chunk)
    if (hasRoom || this.isOver) return
    // Never pause on the last chunk. If the back end then closed its idle connection, undici would
    // report a failure.
    const isLastChunk = this.bytesReceived === Number(this.head?.headers['content-length'])
    if (isLastChunk) return
    controller.pause()
    this.response.once('drain', () => {
      this.noteProgress()
      controller.resume()
    })
  }

  onResponseEnd(): void {
    if (!this.sendHead()) return
    this.finish()
    this.response.end()
  }

  onResponseError(_controller: unknown, error: Error): void {
    this.fail(error)
  }

  private get isEventStream(): boolean {
    return /^text\/event-stream/i.test(String(this.head?.headers['content-type']))
  }

  /**
   * Does not wait for undici, which would report a body that Content-Length announces as missing.
   */
  private endWithoutBody(status: number, headers: OutgoingHttpHeaders): void {
    // In a 304, Content-Length describes the cached body, so it stays.
    if (status !== 304) delete headers['content-length']
    this.onResponseEnd()
    // undici would go on reading the body of a 205.
    if (status === 205) this.abort()
  }

  /**
   * Fails with 504 if the back end is holding up the upload. The check comes just before the
   * client's own deadline for the body, so that the client is not blamed.
   */
  private watchUpload(upload: Duplex): void {
    const limit = this.config.REQUEST_TIMEOUT_MS
    upload.once('end', () => this.noteProgress())
    const margin = Math.min(500, limit / 4)
    this.uploadTimer = setTimeout(() => {
      if (!upload.writableNeedDrain) return
      this.fail(new BackEndTimeout(`the back end did not take the body within ${limit} ms`))
    }, limit - margin)
  }

  private abort(): void {
    this.controller?.abort(new Error('the exchange is over'))
  }

  private noteProgress(): void {
    if (!this.isOver) this.silenceTimer.refresh()
  }

  private finish(): void {
    if (this.isOver) return
    for (const timer of [this.silenceTimer, this.headTimer, this.uploadTimer]) clearTimeout(timer)
    // undici does not destroy a body that it never began to send, which would stall the client's
    // upload.
    this.upload?.destroy()
    this.isOver = true
  }

  /** Writes the status and headers, once. Returns whether the response can go on. */
  private sendHead(): boolean {
    if (this.isOver || this.head === undefined) return false
    clearTimeout(this.headTimer)
    try {
      if (!this.response.headersSent) this.response.writeHead(this.head.status, this.head.headers)
    } catch (error) {
      for (const name of this.response.getHeaderNames()) this.response.removeHeader(name)
      this.fail(error as Error)
    }
    return !this.isOver
  }

  /**
   * Returns whether the client can take more. Writing no bytes sends just the headers; Node's
   * `flushHeaders` is avoided because it encodes their non-ASCII characters twice.
   */
  private write(chunk: Buffer): boolean {
    if (!this.sendHead()) return false
    const hasRoom = this.response.write(chunk)
    return hasRoom || chunk.length === 0
  }

  private fail(error: BackEndError): void {
    if (this.isOver) return
    this.abandon()
    const { status, text } = responseFor(error)
    const message = status === 504 ? 'the back end timed out' : 'the request to the back end failed'
    this.reply.log.warn({ err: error }, message)
    if (this.response.headersSent) {
      this.response.destroy(error)
      return
    }
    const headers = { 'content-type': 'text/plain; charset=utf-8', 'content-length': text.length }
    this.response.writeHead(status, headers).end(text)
  }
}
