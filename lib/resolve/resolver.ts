import { Address } from '../address/address'
import { formatAddress } from '../address/format'
import { type Connection, describeConnection, parsePeer, rawHeaderLimitOf } from './connection'
import { headerText } from './headers'
import { pickItem } from './pick'
import type { Chain, Policy, ProxyEntry } from './policy'
import { hasHopsBehind, hasSignOfAProxy } from './relayed'
import type { ClientIpInfo, ClientIpReason, ClientIpStatus, Headers, RequestLike, UnresolvedReason } from './types'
import { type Step, Walk } from './walk'

const NO_HEADERS: Headers = {}

/** The answer for one request. */
export interface Resolution {
  ip: string | null
  verifiedIp: string | null
  /** `verifiedIp` as guards need it. The two are `null` together. */
  verified: Address | null
  status: ClientIpStatus
  reason: ClientIpReason | null
  relayed: boolean
  /** Nearest to the application first. */
  readonly believed: string[]
  readonly connection: Connection
  readonly chain: Chain
  readonly peerEntry: ProxyEntry | null
  readonly lastEntry: ProxyEntry | null
  /** The application's view, once it has asked for it. */
  info: ClientIpInfo | null
}

export function headersOf (request: RequestLike): Headers {
  return request.headers ?? NO_HEADERS
}

function claim (resolution: Resolution, reason: ClientIpReason): void {
  resolution.status = 'claimed'
  resolution.reason = reason
}

function doubt (resolution: Resolution, reason: ClientIpReason): void {
  resolution.verifiedIp = resolution.verified = null
  claim(resolution, reason)
}

function giveUp (resolution: Resolution, reason: UnresolvedReason): void {
  resolution.ip = resolution.verifiedIp = resolution.verified = null
  resolution.status = 'unresolved'
  resolution.reason = reason
}

/** Applies a policy to requests: the walk, then the options that weigh or replace its answer. */
export class Resolver {
  private readonly walk = new Walk()
  private readonly peer = new Address()
  private readonly item = new Address()
  /** Set when the walk's answer is final. */
  private readonly soleChain: Chain | null

  constructor (readonly policy: Policy) {
    this.soleChain = policy.chains.length === 1 && policy.pick === 'rightmost-untrusted' ? policy.chains[0] : null
  }

  /** `resolve(…).ip`, without building a record in the usual case. */
  ip (request: RequestLike): string | null {
    const { soleChain, peer } = this
    const { socket, rawHeaders } = request
    if (
      soleChain !== null && socket !== undefined && socket !== null && parsePeer(socket.remoteAddress, peer)
      && (rawHeaders === undefined || rawHeaders?.length < rawHeaderLimitOf(socket))
    ) {
      const client = this.walk.run(soleChain, peer, headersOf(request), this.item, null, null)
      if (client !== null) return formatAddress(client)
    }
    return this.resolve(describeConnection(socket ?? {}), request).ip
  }

  resolve (connection: Connection, request: RequestLike, steps: Step[] | null = null): Resolution {
    const { policy } = this
    const headers = headersOf(request)
    const resolution = policy.chains.length === 1
      ? this.follow(policy.chains[0], connection, headers, steps)
      : this.followAlternatives(connection, headers, steps)

    const { peerEntry } = resolution
    if (policy.pick !== 'rightmost-untrusted' && peerEntry !== null) {
      const picked = pickItem(policy.pick, peerEntry.reader, headers)
      if (picked !== null && picked !== resolution.ip) {
        resolution.ip = picked
        claim(resolution, 'picked')
      }
    }
    if ((request.rawHeaders?.length ?? 0) >= connection.rawHeaderLimit) {
      resolution.relayed = true
      if (this.couldBeAProxy(connection)) giveUp(resolution, 'too-many-headers')
    }
    if (connection.proxyProtocol?.command === 'proxy' && connection.proxyProtocol.source === null) {
      resolution.relayed = true
      // The sender stands in for a client that it cannot name, and may have passed on that client's own header.
      if (resolution.verified !== null && resolution.lastEntry !== null) doubt(resolution, 'unknown-source')
    }
    if (resolution.ip === null && policy.fallsBackToPeer) resolution.ip = connection.peerIp
    return resolution
  }

  /** Goes by address alone, since a secret may be among the headers that were dropped. */
  private couldBeAProxy ({ peer }: Connection): boolean {
    return peer === null || this.policy.chains[0].entries.some((entry) => entry.trust.has(peer))
  }

  private follow (chain: Chain, connection: Connection, headers: Headers, steps: Step[] | null): Resolution {
    const { walk } = this
    const believed: string[] = []
    const walkable = (connection.peer !== null || connection.unix) && !connection.bypassedDecoder
    const client = walkable ? walk.run(chain, connection.peer, headers, new Address(), believed, steps) : null
    const lastEntry = walkable ? walk.lastEntry : null
    const resolution: Resolution = {
      ip: connection.peerIp,
      verifiedIp: connection.peerIp,
      verified: client,
      status: 'direct',
      reason: null,
      relayed: false,
      believed,
      connection,
      chain,
      peerEntry: walkable ? walk.peerEntry : null,
      lastEntry,
      info: null,
    }

    if (client === null) {
      giveUp(resolution, connection.bypassedDecoder ? 'proxy-header-missing' : (walkable ? walk.failure : null) ?? 'no-peer')
    } else if (lastEntry === null) {
      resolution.relayed = walk.endedAtProxy || hasSignOfAProxy(this.policy, headers)
    } else {
      const ip = resolution.ip = resolution.verifiedIp = formatAddress(client)
      resolution.status = 'forwarded'
      resolution.relayed = walk.endedAtProxy || hasHopsBehind(ip, lastEntry, chain, headers)
      if (walk.forgeable) doubt(resolution, 'forgeable-header')
    }
    return resolution
  }

  /** The proxy may write only one of the headers, and nothing tells which. So only their agreement is verified. */
  private followAlternatives (connection: Connection, headers: Headers, steps: Step[] | null): Resolution {
    const { chains } = this.policy
    const present = chains.filter((chain) => headerText(headers, chain.readers[0].name) !== undefined)
    const answers = (present.length === 0 ? [chains[0]] : present).map((chain) => this.follow(chain, connection, headers, steps))
    const winner = answers.find((answer) => answer.status === 'forwarded')
    if (winner === undefined) return answers.find((answer) => answer.status === 'unresolved') ?? answers[0]

    winner.relayed = answers.some((answer) => answer.relayed)
    if (answers.some((answer) => answer.status !== 'forwarded' || answer.ip !== winner.ip)) doubt(winner, 'headers-disagree')
    return winner
  }
}
