// Every state of a connection has a deadline; docs/echo-service.md lists them. Node's own timers are not enough:
// any byte resets the idle ones, even a blank line or a ping, and the others stop when the server starts to close.
import type { IncomingMessage, Server, ServerResponse } from 'node:http'
import { constants, type ServerHttp2Session, type ServerHttp2Stream } from 'node:http2'
import type { Socket } from 'node:net'
import type { Writable } from 'node:stream'
import { Server as TlsServer } from 'node:tls'
import type { Config } from './config'

const WATCH = Symbol('connection watch')
const LONGEST_SWEEP_MS = 1000
const DRAIN_SWEEP_MS = 50
/** The share of DRAIN_TIMEOUT_MS after which nothing that a client does may hold up the exit. */
export const LAST_CALL = 0.9

type Watched = Socket & { [WATCH]?: Watch }
type Limit = 'first-request' | 'next-request' | 'body' | 'reading'
/** Whether a state that began at `since` has lasted too long. */
type IsOverdue = (limit: Limit, since: number) => boolean

/** Notices when what was written to a socket or a stream stops leaving. */
class Outflow {
  /** When a sweep last saw that bytes had left. */
  movedAt = 0
  /** When it last moved, or had nothing to move. */
  private since: number
  private length = 0
  private drained = false

  constructor(
    private readonly writable: Writable,
    now: number,
  ) {
    this.since = now
    writable.on('drain', () => (this.drained = true))
  }

  get isWaiting(): boolean {
    return this.writable.writableLength > 0 || this.writable.writableEnded
  }

  isStuck(now: number, isOverdue: IsOverdue): boolean {
    const { writableLength } = this.writable
    if (this.drained || writableLength < this.length) this.movedAt = now
    if (!this.isWaiting || this.movedAt === now) this.since = now
    this.length = writableLength
    this.drained = false
    return isOverdue('reading', this.since)
  }
}

/** One connection. A request costs it one assignment; the rest is worked out at each sweep. */
class Watch {
  /** HTTP/1: answers go out in order, so the latest is the last to finish. */
  latest: ServerResponse | undefined
  session: ServerHttp2Session | undefined
  readonly streams = new Map<
    ServerHttp2Stream,
    { readonly opened: number; readonly outflow: Outflow }
  >()
  /** HTTP/2: when a stream last ended of its own accord. */
  finishedAt: number | undefined
  private seen: ServerResponse | undefined
  private seenAt: number
  private busyAt: number
  private readonly outflow: Outflow

  constructor(
    readonly socket: Socket,
    private readonly opened: number,
  ) {
    this.seenAt = this.busyAt = opened
    this.outflow = new Outflow(socket, opened)
  }

  isOverdue(now: number, isOverdue: IsOverdue): boolean {
    return this.session === undefined
      ? this.isHttp1Overdue(now, isOverdue)
      : this.isHttp2Overdue(now, isOverdue)
  }

  private isHttp1Overdue(now: number, isOverdue: IsOverdue): boolean {
    const { latest } = this
    if (latest === undefined) return isOverdue('first-request', this.opened)
    if (latest !== this.seen) [this.seen, this.seenAt, this.busyAt] = [latest, now, now]
    const isReceiving = !latest.req.complete
    if (isReceiving || !latest.writableFinished) this.busyAt = now
    return (
      this.outflow.isStuck(now, isOverdue) ||
      (isReceiving && isOverdue('body', this.seenAt)) ||
      isOverdue('next-request', this.busyAt)
    )
  }

  private isHttp2Overdue(now: number, isOverdue: IsOverdue): boolean {
    if (this.streams.size > 0) this.busyAt = now
    for (const [stream, { opened, outflow }] of this.streams) {
      if (outflow.isStuck(now, isOverdue)) {
        // A browser may pause one download among others. A connection on which nothing moves is of no use.
        if (isOverdue('reading', this.lastMovement(now))) return true
        stream.destroy(new Error('the client stopped reading'))
      } else if (
        !stream.endAfterHeaders &&
        stream.state.remoteClose === 0 &&
        isOverdue('body', opened)
      ) {
        stream.close(constants.NGHTTP2_CANCEL)
      }
    }
    const hasBeenUsed = this.busyAt > this.opened || this.finishedAt !== undefined
    return isOverdue(
      hasBeenUsed ? 'next-request' : 'first-request',
      Math.max(this.busyAt, this.finishedAt ?? 0),
    )
  }

  /** Small writes leave between sweeps, so an answer that has begun and has nothing waiting counts as moving. */
  private lastMovement(now: number): number {
    let latest = this.finishedAt ?? this.opened
    for (const [stream, { outflow }] of this.streams)
      latest = Math.max(latest, stream.headersSent && !outflow.isWaiting ? now : outflow.movedAt)
    return latest
  }
}

/** Ends slow and idle clients, and closes connections for a drain. Create it before `listen`. */
export class Connections {
  private readonly watches = new Set<Watch>()
  private readonly limits: Record<Limit, number>
  /** What is left of each limit once the server closes. */
  private readonly closingLimits: Record<Limit, number>
  private asksToLeave = false
  private closingAt = Infinity
  private sweeper: NodeJS.Timeout

  constructor(
    private readonly server: Server,
    {
      HEADER_TIMEOUT_MS: header,
      REQUEST_TIMEOUT_MS: request,
      IDLE_TIMEOUT_MS: idle,
      DRAIN_TIMEOUT_MS: drain,
    }: Config,
  ) {
    const interval = Math.max(10, Math.min(LONGEST_SWEEP_MS, header / 4, idle / 4))
    // Where Node has a timer too, it gets the time to go first, since it answers 408.
    this.limits = {
      'first-request': header + 2 * interval,
      'next-request': idle + Math.min(header, idle),
      body: request + 2 * interval,
      reading: request + idle,
    }
    const short = Math.min(header, drain / 2)
    // Reading shows only when much of the kernel's buffer has emptied, which an honest client may take long over.
    this.closingLimits = {
      'first-request': short,
      'next-request': short,
      body: drain * LAST_CALL,
      reading: drain / 2,
    }
    // Set on the server, since Fastify passes none of these to the HTTP/1 side of an HTTP/2 server.
    Object.assign(server, {
      headersTimeout: header,
      requestTimeout: request,
      keepAliveTimeout: idle,
      connectionsCheckingInterval: Math.ceil(interval),
    })
    this.sweeper = setInterval(() => this.sweep(), interval).unref()

    server.prependListener(
      server instanceof TlsServer ? 'secureConnection' : 'connection',
      (socket: Watched) => this.watch(socket),
    )
    server.on('session', (session: ServerHttp2Session) => this.watchSession(session))
    server.prependListener(
      'request',
      ({ socket, httpVersionMajor }: IncomingMessage, response: ServerResponse) => {
        if (httpVersionMajor === 2) return
        if (this.asksToLeave) response.shouldKeepAlive = false
        const watch = (socket as Watched)[WATCH] as Watch
        watch.latest = response
      },
    )
  }

  get count(): number {
    return this.watches.size
  }

  /** A client that is told to close will not send its next request into a closing connection. */
  askToLeave(): void {
    this.asksToLeave = true
    for (const { latest } of this.watches) {
      if (latest !== undefined && !latest.headersSent) latest.shouldKeepAlive = false
    }
  }

  /** The server's `close` ends only the HTTP/1 connections that are idle at that moment. */
  startClosing(): void {
    this.closingAt = performance.now()
    clearInterval(this.sweeper)
    this.sweeper = setInterval(() => {
      this.server.closeIdleConnections()
      for (const { socket, session } of this.watches) {
        session?.close()
        if (socket.bytesRead === 0) socket.destroy()
      }
      this.sweep()
    }, DRAIN_SWEEP_MS).unref()
  }

  private watch(socket: Watched): void {
    const watch = (socket[WATCH] = new Watch(socket, performance.now()))
    this.watches.add(watch)
    // Node takes its own error listener off a socket that asks for an upgrade.
    socket.on('error', () => socket.destroy()).once('close', () => this.watches.delete(watch))
  }

  private watchSession(session: ServerHttp2Session): void {
    const watch = (session.socket as Watched)[WATCH] as Watch
    watch.session = session
    session.on('stream', (stream: ServerHttp2Stream) => {
      const opened = performance.now()
      watch.streams.set(stream, { opened, outflow: new Outflow(stream, opened) })
      stream.once('close', () => {
        watch.streams.delete(stream)
        if (stream.rstCode === constants.NGHTTP2_NO_ERROR && stream.writableFinished)
          watch.finishedAt = performance.now()
      })
    })
  }

  private sweep(): void {
    const now = performance.now()
    // A client whose upload was cut at the last call gets no further time in which to hang up.
    const isLastCall = now - this.closingAt > this.closingLimits.body
    const isOverdue: IsOverdue = (limit, since) =>
      now - since > this.limits[limit] ||
      now - Math.max(since, this.closingAt) >
        (isLastCall && limit === 'next-request' ? 0 : this.closingLimits[limit])
    for (const watch of this.watches) {
      if (watch.isOverdue(now, isOverdue)) watch.socket.destroy()
    }
  }
}
