// Every state of a connection has a deadline; docs/service/echo-service.md lists them. Node's own
// timers are not enough: any byte resets the idle timers, even a blank line or a ping, and the
// other timers stop when the server starts to close.
import type { IncomingMessage, Server, ServerResponse } from 'node:http'
import type { ServerHttp2Session } from 'node:http2'
import type { Socket } from 'node:net'
import { Server as TlsServer } from 'node:tls'
import type { Config } from '../config/config'
import { closeAfter } from '../http/requests'
import { closeIfBytesMayBeLost } from './declined-upgrade'
import { ConnectionWatch, type IsOverdue, type Wait } from './watch'

const WATCH = Symbol('connection watch')
const LONGEST_SWEEP_MS = 1000
const DRAIN_SWEEP_MS = 50
/** The share of DRAIN_TIMEOUT_MS after which nothing that a client does may hold up the exit. */
export const DRAIN_CUTOFF_SHARE = 0.9

type WatchedSocket = Socket & { [WATCH]?: ConnectionWatch }

/** How often deadlines are checked. */
export function sweepIntervalOf({ HEADER_TIMEOUT_MS, IDLE_TIMEOUT_MS }: Config): number {
  return Math.max(10, Math.min(LONGEST_SWEEP_MS, HEADER_TIMEOUT_MS / 4, IDLE_TIMEOUT_MS / 4))
}

/** Whether bytes written to an HTTP/1 socket now could land in the middle of a response. */
export function isInMidResponse(socket: WatchedSocket): boolean {
  const response = socket[WATCH]?.latestResponse
  if (response === undefined || response.writableFinished) return false
  const waitsBehindAnother = response.socket === null
  return waitsBehindAnother || (response.headersSent && !response.writableEnded)
}

/** Ends slow and idle clients, and closes connections for a drain. Create it before `listen`. */
export class Connections {
  private readonly watches = new Set<ConnectionWatch>()
  private readonly limits: Record<Wait, number>
  /** The shorter limits that also apply once the server starts to close. */
  private readonly closingLimits: Record<Wait, number>
  private isKeepAliveOff = false
  private closingAt = Infinity
  private sweeper: NodeJS.Timeout

  constructor(
    private readonly server: Server,
    config: Config,
  ) {
    const {
      HEADER_TIMEOUT_MS: header,
      REQUEST_TIMEOUT_MS: request,
      IDLE_TIMEOUT_MS: idle,
      DRAIN_TIMEOUT_MS: drain,
    } = config
    const interval = sweepIntervalOf(config)
    // Node, or the gateway for an upload, times the headers and the body, and answers 408. These
    // limits are two sweeps longer, so that the 408 comes first.
    this.limits = {
      'first-request': header + 2 * interval,
      'next-request': idle + Math.min(header, idle),
      body: request + 2 * interval,
      reading: request + idle,
    }
    const idleWhileClosing = Math.min(header, drain / 2)
    // The limit for reading is generous. Progress shows only once much of the kernel's buffer has
    // emptied, which can take an honest client a long time.
    this.closingLimits = {
      'first-request': idleWhileClosing,
      'next-request': idleWhileClosing,
      body: drain * DRAIN_CUTOFF_SHARE,
      reading: drain / 2,
    }
    // Set on the server, since Fastify passes none of these to the HTTP/1 side of an HTTP/2 server.
    Object.assign(server, {
      headersTimeout: header,
      // Node's deadline takes no account of an upload's progress.
      requestTimeout: config.GATEWAY_TARGET === undefined ? request : 0,
      keepAliveTimeout: idle,
      connectionsCheckingInterval: Math.ceil(interval),
    })
    this.sweeper = setInterval(() => this.sweep(), interval).unref()

    server.prependListener(
      server instanceof TlsServer ? 'secureConnection' : 'connection',
      (socket: WatchedSocket) => this.watch(socket),
    )
    server.on('session', (session: ServerHttp2Session) => this.watchSession(session))
    server.prependListener('request', (request: IncomingMessage, response: ServerResponse) => {
      if (request.httpVersionMajor === 2) return
      if (this.isKeepAliveOff) closeAfter(response)
      if (request.headers.upgrade !== undefined) closeIfBytesMayBeLost(request, response)
      const watch = (request.socket as WatchedSocket)[WATCH] as ConnectionWatch
      watch.latestResponse = response
    })
  }

  get count(): number {
    return this.watches.size
  }

  /**
   * Adds `Connection: close` to HTTP/1 responses from now on, so that no client sends its next
   * request into a connection that is closing.
   */
  stopKeepAlive(): void {
    this.isKeepAliveOff = true
    for (const { latestResponse: response } of this.watches) {
      if (response !== undefined && !response.headersSent) closeAfter(response)
    }
  }

  /**
   * Keeps closing connections as they become idle. The server's own `close` ends only the HTTP/1
   * connections that are idle when it is called.
   */
  startClosing(): void {
    this.closingAt = performance.now()
    this.spareUnsentAnswers()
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

  /**
   * Node takes a connection for idle once its response has ended, even while the last bytes wait
   * for a slow client. The server's `close` calls this method too, so it is wrapped. Idle
   * connections that it so misses still have their deadline.
   */
  private spareUnsentAnswers(): void {
    const closeIdle = this.server.closeIdleConnections.bind(this.server)
    this.server.closeIdleConnections = () => {
      const hasUnsentBytes = [...this.watches].some(({ socket }) => socket.writableLength > 0)
      if (!hasUnsentBytes) closeIdle()
    }
  }

  private watch(socket: WatchedSocket): void {
    const watch = new ConnectionWatch(socket, performance.now())
    socket[WATCH] = watch
    this.watches.add(watch)
    // Node takes its own error listener off a socket that asks for an upgrade.
    socket.on('error', () => socket.destroy()).once('close', () => this.watches.delete(watch))
  }

  private watchSession(session: ServerHttp2Session): void {
    const watch = (session.socket as WatchedSocket)[WATCH] as ConnectionWatch
    watch.watchSession(session)
  }

  private sweep(): void {
    const now = performance.now()
    const isOverdue: IsOverdue = (wait, since) => this.isOverdue(wait, since, now)
    for (const watch of this.watches) watch.sweep(now, isOverdue)
  }

  private isOverdue(wait: Wait, since: number, now: number): boolean {
    if (now - since > this.limits[wait]) return true
    // Until the server starts to close, `closingAt` is Infinity and the rest is never true.
    const waitedWhileClosing = now - Math.max(since, this.closingAt)
    const isPastCutoff = now - this.closingAt > this.closingLimits.body
    // Progress does not extend an upload beyond the cut-off.
    if (wait === 'body') return isPastCutoff
    // A client whose upload was cut off gets no further time in which to hang up.
    if (isPastCutoff && wait === 'next-request') return waitedWhileClosing > 0
    return waitedWhileClosing > this.closingLimits[wait]
  }
}
