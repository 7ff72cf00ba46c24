// The walk, and then the options and circumstances that weigh or replace its answer.
import type { Address } from '../address/address'
import { formatAddress } from '../address/format'
import { isLocal } from '../address/kind'
import { type Connection, peerIpOf } from './connection'
import { headersOf, headerText } from './headers'
import { endOfItem, itemsOf } from './list-items'
import type { Policy, ProxyEntry } from './policy'
import { isRelayed } from './relayed'
import { itemsTaken, type Resolution } from './resolution'
import type { Headers, RequestLike } from './types'
import { walk } from './walk'

/** Behind two proxies, x-real-ip names the outer one, while a list goes on past it to the client. */
function stopsShortOf(short: Resolution, long: Resolution, headers: Headers): boolean {
  if (
    short.status !== 'forwarded' ||
    long.status !== 'forwarded' ||
    short.chain.entries[0].hops !== 1 ||
    long.chain.entries[0].hops !== 0
  )
    return false
  return (
    short.ip !== long.ip &&
    long.lastLeg !== null &&
    itemsTaken(long.lastLeg, headers).some(({ address }) => address?.equals(short.verified))
  )
}

/** The proxy may write only one of the headers, and nothing tells which. So only their agreement is verified. */
function walkAlternatives(policy: Policy, connection: Connection, headers: Headers): Resolution {
  const present = policy.chains.filter(
    (chain) => headerText(headers, chain.entries[0].header) !== undefined,
  )
  if (present.length <= 1) return walk(present[0] ?? policy.chains[0], connection, headers)
  const all = present.map((chain) => walk(chain, connection, headers))
  const answers = all.filter((answer) => !all.some((other) => stopsShortOf(answer, other, headers)))
  const winner = answers.find((answer) => answer.status === 'forwarded')
  if (winner?.status !== 'forwarded')
    return answers.find((answer) => answer.status === 'unresolved') ?? answers[0]

  const relayed = answers.some((answer) => isRelayed(policy, answer, headers))
  return answers.every((answer) => answer.status === 'forwarded' && answer.ip === winner.ip)
    ? { ...winner, relayed }
    : { ...winner, relayed, status: 'claimed', reason: 'headers-disagree', verified: null }
}

/** The item that `pick` asks for. Unlike the walk, this reads the client's own text. */
function pickedItem(
  pick: Policy['pick'],
  { header, readItem }: ProxyEntry,
  headers: Headers,
): string | null {
  const text = headerText(headers, header) ?? ''
  let picked: string | null = null
  for (const { address, start } of itemsOf(readItem, text, headers)) {
    if (address === null || (pick === 'leftmost' ? endOfItem(text, start) > 0 : isLocal(address)))
      continue
    picked = formatAddress(address)
    if (pick === 'rightmost-public') break
  }
  return picked
}

function withPick({ pick }: Policy, answer: Resolution, headers: Headers): Resolution {
  const ip = answer.peerEntry === null ? null : pickedItem(pick, answer.peerEntry, headers)
  return ip === null || ip === answer.ip
    ? answer
    : { ...answer, status: 'claimed', reason: 'picked', ip }
}

/** Whether the peer could be a proxy goes by its address alone, since a secret may be among the headers that were dropped. */
function withHeadersDropped(answer: Resolution): Resolution {
  const { address } = answer.connection
  return address === null || answer.chain.entries.some((entry) => entry.trust.has(address))
    ? {
        ...answer,
        relayed: true,
        status: 'unresolved',
        reason: 'too-many-headers',
        ip: null,
        verified: null,
      }
    : { ...answer, relayed: true }
}

/** The sender of the PROXY header stands in for a client that it cannot name, and may have passed on that client's own header. */
function withUnknownSource(answer: Resolution): Resolution {
  return answer.verified !== null && answer.lastLeg !== null
    ? { ...answer, relayed: true, status: 'claimed', reason: 'unknown-source', verified: null }
    : { ...answer, relayed: true }
}

/** An entry may trust the loopback address that an adapter makes up, but it is never the client. */
function withoutPeer(answer: Resolution): Resolution {
  return {
    ...answer,
    relayed: true,
    status: 'unresolved',
    reason: 'no-peer',
    ip: null,
    verified: null,
  }
}

export function resolve(
  policy: Policy,
  connection: Connection,
  request: RequestLike,
  lent?: Address,
): Resolution {
  const headers = headersOf(request)
  const { proxyProtocol } = connection
  let answer =
    policy.chains.length === 1
      ? walk(policy.chains[0], connection, headers, lent)
      : walkAlternatives(policy, connection, headers)
  if (policy.pick !== 'rightmost-untrusted') answer = withPick(policy, answer, headers)
  if ((request.rawHeaders?.length ?? 0) >= connection.rawHeaderLimit)
    answer = withHeadersDropped(answer)
  if (proxyProtocol !== null && proxyProtocol.command === 'proxy' && proxyProtocol.source === null)
    answer = withUnknownSource(answer)
  if (connection.lambdaPeer === 'made-up' && answer.lastLeg === null) answer = withoutPeer(answer)
  if (answer.status === 'unresolved')
    return policy.fallsBackToPeer ? { ...answer, ip: peerIpOf(connection) } : answer
  // Now, before any hook of the application can change the headers.
  return answer.verified !== null && isLocal(answer.verified)
    ? { ...answer, relayed: isRelayed(policy, answer, headers) }
    : answer
}
