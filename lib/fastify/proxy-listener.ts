import type { EventEmitter } from 'node:events'
import type { Socket } from 'node:net'
import { ClientIpError } from '../core/options/errors'
import type { AddressForLog, Logger } from '../core/logger'
import type { Options } from '../core/options/schema'
import { familyCovered } from '../core/lists/coverage'
import type { Matcher } from '../core/lists/matcher'
import type { RangeRegistry } from '../core/lists/registry'
import { type DecodedSocket, PROXY_HEADER } from './request/connections'
import { describeConnection, peerIpOf } from '../core/resolve/connection'
import type { ProxyProtocolInfo } from '../core/resolve/types'
import { HeaderDecoder } from '../core/proxy-protocol/decoder'

// The specification asks for at least 3 seconds, to allow one retransmission.
const DEFAULT_TIMEOUT_MS = 5000

const interceptedServers = new WeakSet<EventEmitter>()

/**
 * Holds back a server's connections until their PROXY header has been read. HTTP, TLS and HTTP/2
 * then start as usual.
 */
export class ProxyProtocolListener {
  private readonly trust: Matcher
  private readonly servesOthers: boolean
  private readonly timeout: number
  private readonly pending = new Set<Socket>()
  private readonly problemsLogged = new Set<string>()
  private closing = false

  constructor(
    { trust, others = 'drop', timeout = DEFAULT_TIMEOUT_MS }: NonNullable<Options['proxyProtocol']>,
    registry: RangeRegistry,
    private readonly log: Logger,
    private readonly forLog: AddressForLog,
  ) {
    if (process.versions.bun !== undefined) {
      throw new ClientIpError(
        'UNSUPPORTED_RUNTIME',
        'proxyProtocol',
        "Bun's HTTP server does not hand over its connections, so no PROXY header could be read.",
        'Use Node, or have the proxy send an HTTP header.',
      )
    }
    this.trust = registry.compile(trust, 'proxyProtocol.trust', 'peer')
    this.servesOthers = others === 'direct'
    this.timeout = timeout
    if (this.trust.isEmpty && !this.servesOthers) {
      throw new ClientIpError(
        'INVALID_OPTION',
        'proxyProtocol.trust',
        'the list is empty, so every connection would be dropped.',
        'Name the addresses of your load balancer.',
      )
    }
    if (familyCovered(this.trust) === undefined) {
      registry.keepBounded(this.trust, 'proxyProtocol.trust')
    }
  }

  /**
   * Wraps `emit`, rather than moving listeners, so that those added later also wait for the header.
   */
  intercept(server: EventEmitter): void {
    if (interceptedServers.has(server)) {
      throw new ClientIpError(
        'ALREADY_REGISTERED',
        'proxyProtocol',
        'this server already decodes PROXY headers.',
        'Set the option in one registration only.',
      )
    }
    interceptedServers.add(server)
    const emit = server.emit.bind(server)
    server.emit = (event, ...values) => {
      if (event !== 'connection') return emit(event, ...values)
      const socket: Socket & DecodedSocket = values[0]
      this.admit(socket, (header) => {
        socket[PROXY_HEADER] = header
        emit(event, socket)
      })
      return true
    }
  }

  /** The HTTP server does not know the waiting sockets, so they would hold up its `close`. */
  close(): void {
    this.closing = true
    for (const socket of this.pending) socket.destroy()
  }

  private admit(socket: Socket, serve: (header: ProxyProtocolInfo | null) => void): void {
    const connection = describeConnection(socket)
    const { peer } = connection
    const peerIp = peerIpOf(connection)
    // A TCP socket without a peer was reset already, as health checks do.
    if (this.closing || peer === 'no-peer') {
      socket.destroy()
      return
    }
    const isTrusted = typeof peer === 'string' ? this.trust.unix : this.trust.has(peer)
    if (isTrusted) this.readHeader(socket, peerIp, serve)
    else if (this.servesOthers) serve(null)
    else this.drop(socket, peerIp, 'its sender is not in proxyProtocol.trust')
  }

  private readHeader(
    socket: Socket,
    sender: string | null,
    serve: (header: ProxyProtocolInfo) => void,
  ): void {
    const decoder = new HeaderDecoder()
    // A deadline, not an idle timer: a trickle of bytes must not extend it.
    const deadline = setTimeout(
      () => this.drop(socket, sender, 'no complete header came in time'),
      this.timeout,
    ).unref()
    // A TCP health check connects and hangs up. That is not worth a warning.
    const hangUp = (): void => void socket.destroy()
    const forget = (): void => {
      clearTimeout(deadline)
      this.pending.delete(socket)
    }
    const onReadable = (): void => {
      for (let chunk = socket.read(); chunk !== null; chunk = socket.read()) {
        const result = decoder.push(chunk)
        if (result.state === 'incomplete') continue
        socket.off('readable', onReadable)
        if (result.state === 'invalid') return this.drop(socket, sender, result.problem)
        forget()
        socket.off('error', hangUp).off('end', hangUp).off('close', forget)
        socket.unshift(decoder.after(result.length))
        return serve(Object.freeze({ ...result.header, sender }))
      }
    }
    this.pending.add(socket)
    socket.on('readable', onReadable).on('error', hangUp).on('end', hangUp).on('close', forget)
  }

  private drop(socket: Socket, sender: string | null, problem: string): void {
    socket.destroy()
    if (this.problemsLogged.has(problem)) return
    this.problemsLogged.add(problem)
    this.log.warn(
      { sender: this.forLog(sender), problem },
      'connection dropped by the PROXY protocol listener; more of this kind are not logged',
    )
  }
}
