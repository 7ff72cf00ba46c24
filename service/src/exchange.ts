import type { IncomingHttpHeaders, OutgoingHttpHeaders, ServerResponse } from 'node:http'
import type { Socket } from 'node:net'
import type { Duplex } from 'node:stream'
import type { FastifyReply } from 'fastify'
import type { Dispatcher } from 'undici'
import type { Config } from './config'
import { headersForClient } from './gateway-headers'
import { tunnel } from './upgrade'

// A back end that fails straight after its headers can then still be reported as 502.
const WAIT_FOR_BODY_MS = 250
const NO_BYTES = Buffer.alloc(0)

class BackEndTimeout extends Error {}

/** One request to the back end, and its answer on the way to the client. */
export class Exchange implements Dispatcher.DispatchHandler {
  private readonly response: ServerResponse
  private controller: Dispatcher.DispatchController | undefined
  private head: { readonly status: number; readonly headers: OutgoingHttpHeaders } | undefined
  private headTimer: NodeJS.Timeout | undefined
  private readonly silence: NodeJS.Timeout
  private uploadTimer: NodeJS.Timeout | undefined
  private bytesReceived = 0
  private isOver = false

  /** `onStream` is called for a WebSocket or an event stream, which has no end that a drain could wait for. */
  constructor(
    private readonly reply: FastifyReply,
    startupDeadline: number,
    private readonly config: Config,
    private readonly upload: Duplex | null,
    private readonly onStream: () => void,
  ) {
    this.response = reply.raw
    // While the client is the slow one, its connection's own deadline applies.
    this.silence = setTimeout(
      () =>
        this.controller?.paused === true ||
        this.fail(new BackEndTimeout(`the back end was silent for ${startupDeadline} ms`)),
      startupDeadline,
    )
    if (upload !== null) this.watchUpload(upload)
  }

  /** The answer is under way, and nothing says that it will ever end. */
  get hasOpenEnd(): boolean {
    return this.response.headersSent && this.head?.headers['content-length'] === undefined
  }

  /** Lets go of the back end. */
  abandon(): void {
    if (this.finish()) this.abort()
  }

  /** An event stream ends in good order, so that its client reconnects. Anything else is visibly cut. */
  end(): void {
    const isEventStream = this.isEventStream && !this.isOver
    this.abandon()
    if (isEventStream) this.response.end()
    else if (!this.response.writableEnded)
      this.response.destroy(new Error('the service is stopping'))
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
    if (status === 204 || status === 205 || status === 304) {
      // None has a body. undici would report one that Content-Length describes as missing, or go on reading that of a 205.
      if (status !== 304) delete this.head.headers['content-length']
      this.onResponseEnd()
      if (status === 205) this.abort()
    } else if (!this.isEventStream) {
      this.headTimer = setTimeout(() => this.write(NO_BYTES), WAIT_FOR_BODY_MS)
    } else if (this.write(NO_BYTES)) {
      this.onStream()
    }
  }

  onResponseData(controller: Dispatcher.DispatchController, chunk: Buffer): void {
    this.noteProgress()
    this.bytesReceived += chunk.length
    // Paused on the last piece, undici would take the back end's closing of an idle connection for a failure.
    if (
      !this.write(chunk) &&
      !this.isOver &&
      this.bytesReceived !== Number(this.head?.headers['content-length'])
    ) {
      controller.pause()
      this.response.once('drain', () => {
        this.noteProgress()
        controller.resume()
      })
    }
  }

  onResponseEnd(): void {
    if (this.sendHead() && this.finish()) this.response.end()
  }

  onResponseError(_controller: unknown, error: Error): void {
    this.fail(error)
  }

  private get isEventStream(): boolean {
    return /^text\/event-stream/i.test(String(this.head?.headers['content-type']))
  }

  /** Just before the client would be timed out for its body, the blame goes to the back end if that is who holds it up. */
  private watchUpload(upload: Duplex): void {
    const limit = this.config.REQUEST_TIMEOUT_MS
    upload.once('end', () => this.noteProgress())
    this.uploadTimer = setTimeout(
      () =>
        upload.writableNeedDrain &&
        this.fail(new BackEndTimeout(`the back end did not take the body within ${limit} ms`)),
      limit - Math.min(500, limit / 4),
    )
  }

  private abort(): void {
    this.controller?.abort(new Error('the exchange is over'))
  }

  private noteProgress(): void {
    if (!this.isOver) this.silence.refresh()
  }

  /** Tells whether this was the first call. */
  private finish(): boolean {
    if (this.isOver) return false
    for (const timer of [this.silence, this.headTimer, this.uploadTimer]) clearTimeout(timer)
    // undici leaves alone a body that it never began to send, and the client's upload would stall.
    this.upload?.destroy()
    return (this.isOver = true)
  }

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

  /** Writing no bytes sends the headers. Node's `flushHeaders` would encode what is not ASCII in them twice. */
  private write(chunk: Buffer): boolean {
    return this.sendHead() && (this.response.write(chunk) || chunk.length === 0)
  }

  /** The error's own message would name the back end's address, so it goes only to the log. */
  private fail(error: Error & { code?: string }): void {
    if (this.isOver) return
    this.abandon()
    const timedOut = error instanceof BackEndTimeout || error.code === 'UND_ERR_CONNECT_TIMEOUT'
    const [status, text] = timedOut
      ? [504, 'gateway timeout']
      : error.code === 'UND_ERR_INVALID_ARG'
        ? [400, 'bad request']
        : [502, 'bad gateway']
    this.reply.log.warn(
      { err: error },
      timedOut ? 'the back end timed out' : 'the request to the back end failed',
    )
    if (this.response.headersSent) this.response.destroy(error)
    else
      this.response
        .writeHead(status, {
          'content-type': 'text/plain; charset=utf-8',
          'content-length': text.length,
        })
        .end(text)
  }
}
