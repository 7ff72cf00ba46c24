import type { IncomingHttpHeaders, OutgoingHttpHeaders, ServerResponse } from 'node:http'
import { Http2ServerResponse } from 'node:http2'
import type { Socket } from 'node:net'
import type { FastifyReply, FastifyRequest } from 'fastify'
import type { Config } from '../config/config'
import { closeAfter } from '../http/requests'
import type { BackEnd } from './client/back-end'
import { type BackEndConnection, BackEndTimeout, type Call } from './client/connection'
import { UnsendableRequest } from './client/http-syntax'
import { headersForClient } from './headers'
import { isCancelled, writeInterim } from './interim'
import type { Outgoing } from './outgoing'
import { tunnel } from './upgrade'
import { writeBody } from './write-buffers'

// The response headers are held this long for the first bytes of the body, so that a back end that
// fails straight after its headers can still be reported as 502.
const WAIT_FOR_BODY_MS = 250
// Some back ends never say 100, and wait for the body.
const WAIT_FOR_CONTINUE_MS = 1000
// Further ones are dropped, since they would pile up for a client that does not read.
const MOST_INTERIM_ANSWERS = 16
const NO_BYTES = Buffer.alloc(0)

class SlowUpload extends Error {}

/** What the client and the log are told. The error's message could name the back end's address. */
function failureOf(error: Error): [status: number, text: string, message: string] {
  if (error instanceof BackEndTimeout) return [504, 'gateway timeout', 'the back end timed out']
  if (error instanceof SlowUpload) return [408, 'request timeout', 'the upload timed out']
  const message = 'the request to the back end failed'
  if (error instanceof UnsendableRequest) return [400, 'bad request', message]
  return [502, 'bad gateway', message]
}

/** Ends an answer so that its client cannot take it for a whole one. */
function cut(response: ServerResponse, error: Error): void {
  const { httpVersion, socket } = response.req
  // A pipelined response has no socket until its turn, and Node 26 would then leave it open. No
  // deadline would end it, since an unfinished response counts as work in progress.
  if (response.socket === null) response.once('socket', () => socket.destroy())
  try {
    // Without chunks, as in HTTP/1.0, only a reset tells the client that an answer is not whole.
    if (httpVersion === '1.0' && response.socket !== null) socket.resetAndDestroy()
  } catch {
    // Only a plain TCP socket can be reset.
  }
  response.destroy(error)
}

/**
 * Over HTTP/2, Node's `writeHead` makes room for trailers, and so ends each answer with a further
 * frame in a later turn. The gateway sends no trailers, so it asks the stream itself.
 */
function writeHead(response: ServerResponse, status: number, headers?: OutgoingHttpHeaders): void {
  if (!(response instanceof Http2ServerResponse)) return void response.writeHead(status, headers)
  response.statusCode = status
  response.stream.respond({ ...headers, ':status': status })
}

/** Logs a failure, and answers with its status, or cuts an answer that has begun. */
export function reportFailure({ log, raw: response }: FastifyReply, error: Error): void {
  if (isCancelled(response)) return
  const [status, text, message] = failureOf(error)
  log.warn({ err: error }, message)
  if (response.headersSent) return cut(response, error)
  if (status === 408 && response.req.httpVersionMajor === 1) closeAfter(response)
  const headers = { 'content-type': 'text/plain; charset=utf-8', 'content-length': text.length }
  response.writeHead(status, headers).end(text)
}

/** What all exchanges of a gateway share. */
export interface Gateway {
  readonly config: Config
  readonly backEnd: BackEnd
  isClosing: boolean
}

/** One request to the back end, and its answer on the way to the client. */
export class Exchange implements Call {
  isOver = false
  private readonly response: ServerResponse
  private connection: BackEndConnection | undefined
  private status = 0
  private headers: OutgoingHttpHeaders | undefined
  /** Waits for the back end's 100, or for the first bytes of a body. Most requests need neither. */
  private timer: NodeJS.Timeout | undefined
  private movedAt = performance.now()
  private interimCount = 0
  private hasContinued = false
  private isPaused = false
  /** A back end that answers sooner might leave the body unread, and take it for a request. */
  private wasSentBeforeAnswer = false

  constructor(
    private readonly gateway: Gateway,
    private readonly reply: FastifyReply,
    private readonly outgoing: Outgoing,
  ) {
    this.response = reply.raw
  }

  get requestHead(): string {
    return this.outgoing.head
  }

  get method(): string {
    return this.reply.request.method
  }

  get isHandshake(): boolean {
    return this.outgoing.isHandshake
  }

  /** Node refuses new streams on an HTTP/2 session that has 10 MB waiting to be sent. */
  get takesLargePieces(): boolean {
    return this.response.req.httpVersionMajor === 1
  }

  get allowsReuse(): boolean {
    return this.outgoing.keepsAlive && this.wasSentBeforeAnswer
  }

  /** A WebSocket or an event stream has no end that a drain could wait for. */
  get isStream(): boolean {
    return this.outgoing.isHandshake || this.isEventStream
  }

  get isOpenStream(): boolean {
    return this.isStream && !this.response.writableEnded && !this.response.destroyed
  }

  get request(): FastifyRequest {
    return this.reply.request
  }

  /** Whether the response has begun without a Content-Length, and so might never end. */
  get hasOpenEnd(): boolean {
    return this.response.headersSent && this.headers?.['content-length'] === undefined
  }

  /** Fails if the upload or the back end has run out of time. The gateway's sweep calls it. */
  checkDeadlines(now: number): void {
    if (this.isOver) return
    const { REQUEST_TIMEOUT_MS: limit, IDLE_TIMEOUT_MS: idle } = this.gateway.config
    const { upload, isHandshake } = this.outgoing
    if (upload !== undefined && !upload.isSent && now - upload.countsFrom > limit) {
      return this.fail(
        upload.isHeldUpByBackEnd
          ? new BackEndTimeout(`the back end did not take the body within ${limit} ms`)
          : new SlowUpload('the client sent its body too slowly'),
      )
    }
    // A pause means that the client is the slow side, and its connection has its own deadline.
    if (this.isPaused) return
    const silenceLimit = isHandshake ? limit : limit + idle
    if (now - Math.max(this.movedAt, upload?.movedAt ?? 0) > silenceLimit) {
      this.fail(new BackEndTimeout(`the back end was silent for ${silenceLimit} ms`))
    }
  }

  /** Drops the request to the back end, if it is still under way. */
  abandon(): void {
    if (this.isOver) return
    this.connection?.close()
    this.finish()
  }

  /**
   * Ends it for a drain or a ban. An event stream ends cleanly, so that its client reconnects. Any
   * other response is destroyed, so that its client does not take it for complete.
   */
  end(): void {
    const isEventStream = this.isEventStream && this.sendHead()
    this.abandon()
    if (isEventStream) this.response.end()
    else if (!this.response.writableEnded) {
      cut(this.response, new Error('the gateway ended the answer'))
    }
  }

  onSent(connection: BackEndConnection): void {
    this.connection = connection
    this.outgoing.upload?.start(connection.socket)
    if (!this.outgoing.expectsContinue) return
    const wait = Math.min(WAIT_FOR_CONTINUE_MS, this.gateway.config.REQUEST_TIMEOUT_MS / 2)
    this.timer = setTimeout(() => this.sayContinue(), wait)
  }

  onInterim(status: number, headers: IncomingHttpHeaders): void {
    this.movedAt = performance.now()
    if (status === 100) return this.sayContinue()
    if (this.isOver || ++this.interimCount > MOST_INTERIM_ANSWERS) return
    writeInterim(this.response, status, headersForClient(headers, this.response.req))
  }

  onUpgrade(headers: IncomingHttpHeaders, backEnd: Socket): void {
    // A repeated header is an array, whatever its type says.
    if (!this.outgoing.isHandshake || String(headers.upgrade).toLowerCase() !== 'websocket') {
      return this.fail(new Error('the back end sent a 101 that does not fit the request'))
    }
    this.finish()
    // This only records the status, for the log. The tunnel writes the head itself.
    this.response.writeHead(101)
    tunnel(
      this.response,
      backEnd,
      headersForClient(headers, this.response.req),
      this.gateway.config,
    )
  }

  onHead(status: number, received: IncomingHttpHeaders): void {
    this.stopTimer()
    this.wasSentBeforeAnswer = this.outgoing.upload?.isSent ?? true
    const headers = this.reply.getHeaders() as OutgoingHttpHeaders
    if (status === 426) this.offerUpgrade(headers, received)
    this.status = status
    this.headers = Object.assign(headers, headersForClient(received, this.response.req))
    // In a 304, Content-Length describes the cached body, so it stays.
    if (status === 204 || status === 205) delete headers['content-length']
  }

  onBody(chunk: Buffer): void {
    if (!this.sendHead() || writeBody(this.response, chunk) || this.isPaused) return
    this.isPaused = true
    this.connection?.socket.pause()
    this.response.once('drain', () => {
      this.isPaused = false
      this.movedAt = performance.now()
      this.connection?.socket.resume()
    })
  }

  onPartial(): void {
    if (this.headers === undefined) return
    this.movedAt = performance.now()
    if (this.isEventStream && this.gateway.isClosing) return this.end()
    if (this.response.headersSent) return
    if (this.isEventStream) this.flushHead()
    else this.timer ??= setTimeout(() => this.flushHead(), WAIT_FOR_BODY_MS)
  }

  onEnd(): void {
    // The connection may already belong to the pool.
    this.connection = undefined
    if (!this.sendHead()) return
    this.finish()
    this.response.end()
  }

  onError(error: Error, wasStale: boolean): void {
    // A new connection cannot be stale, so there is no second retry.
    if (wasStale && this.outgoing.isRepeatable) this.gateway.backEnd.sendOnNewConnection(this)
    else this.fail(error)
  }

  private get isEventStream(): boolean {
    return /^text\/event-stream/i.test(String(this.headers?.['content-type']))
  }

  private sayContinue(): void {
    if (this.isOver || this.hasContinued) return
    this.hasContinued = true
    this.stopTimer()
    writeInterim(this.response, 100, {})
  }

  /** A 426 must name the protocol that it asks for. HTTP/2 has no such header. */
  private offerUpgrade(headers: OutgoingHttpHeaders, { upgrade }: IncomingHttpHeaders): void {
    if (upgrade === undefined || this.response.req.httpVersionMajor === 2) return
    const owesBody = this.outgoing.expectsContinue && !this.hasContinued
    headers.upgrade = upgrade
    const { httpVersion, headers: asked } = this.response.req
    const isLast =
      httpVersion === '1.0' || /close/i.test(`${asked.connection} ${headers.connection}`)
    headers.connection = isLast || owesBody ? 'upgrade, close' : 'upgrade'
  }

  private stopTimer(): void {
    if (this.timer === undefined) return
    clearTimeout(this.timer)
    this.timer = undefined
  }

  private finish(): void {
    this.isOver = true
    this.connection = undefined
    this.stopTimer()
    this.outgoing.upload?.stop()
  }

  /** Writes the status and headers, once. Returns whether the response can go on. */
  private sendHead(): boolean {
    if (this.isOver) return false
    if (this.response.headersSent) return true
    this.stopTimer()
    try {
      writeHead(this.response, this.status, this.headers)
    } catch (error) {
      for (const name of this.response.getHeaderNames()) this.response.removeHeader(name)
      this.fail(error as Error)
    }
    return !this.isOver
  }

  /** Node's `flushHeaders` is avoided because it encodes non-ASCII characters twice. */
  private flushHead(): void {
    if (this.sendHead()) this.response.write(NO_BYTES)
  }

  private fail(error: Error): void {
    if (this.isOver) return
    this.abandon()
    reportFailure(this.reply, error)
  }
}
