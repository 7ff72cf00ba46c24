// The walk, and then the options and circumstances that weigh or replace its answer.
import type { Address } from '../address/address'
import { formatAddress } from '../address/format'
import { isLocal } from '../address/kind'
import { type Connection, peerIpOf } from './connection'
import { asArrived, headersOf, headerText } from './headers'
import { endOfItem, itemsFromRight } from './list-items'
import type { Policy, ProxyEntry } from './policy'
import { isRelayed } from './relayed'
import { itemsTaken, legsOf, type Resolution } from './resolution'
import type { Headers, NodeRequest, UnresolvedReason } from './types'
import { walk } from './walk'

/**
 * Whether `short` names a proxy that `long` walked past. Behind two proxies, x-real-ip names the
 * outer one, while x-forwarded-for goes on to the client. That is not a disagreement.
 */
function stopsShortOf(short: Resolution, long: Resolution, headers: Headers): boolean {
  if (short.status !== 'forwarded' || long.status !== 'forwarded') return false
  const shortTakesOneItem = short.chain.entries[0].hops === 1
  if (!shortTakesOneItem || short.ip === long.ip) return false
  // The `hops` option holds for every header, so `long` took more items only by skipping proxies.
  const taken = legsOf(long).flatMap((leg) => itemsTaken(leg, headers))
  // Stryker disable next-line OptionalChaining: each of these items is an address.
  return taken.some(({ address }) => address?.equals(short.verified))
}

/**
 * Walks each header when the options list several. The proxy may write only one of them, and a
 * client could send the others. So an address is verified only if all that are present agree.
 */
function walkAlternatives(policy: Policy, connection: Connection, headers: Headers): Resolution {
  const present = policy.chains.filter(
    (chain) => headerText(headers, chain.entries[0].header) !== undefined,
  )
  if (present.length <= 1) return walk(present[0] ?? policy.chains[0], connection, headers)
  const all = present.map((chain) => walk(chain, connection, headers))
  const answers = all.filter((answer) => !all.some((other) => stopsShortOf(answer, other, headers)))
  const winner = answers.find((answer) => answer.status === 'forwarded')
  if (winner?.status !== 'forwarded') {
    return answers.find((answer) => answer.status === 'unresolved') ?? answers[0]
  }

  const relayed = answers.some((answer) => isRelayed(policy, answer, headers))
  const allAgree = answers.every(({ status, ip }) => status === 'forwarded' && ip === winner.ip)
  if (allAgree) return { ...winner, relayed }
  return { ...winner, relayed, status: 'claimed', reason: 'headers-disagree', verified: null }
}

/** The item that `pick` asks for. Unlike the walk, this reads the client's own text. */
function pickedItem(
  pick: Policy['pick'],
  { header, readItem }: ProxyEntry,
  headers: Headers,
): string | null {
  const text = headerText(headers, header)
  if (text === undefined) return null
  let picked: string | null = null
  for (const { address, start } of itemsFromRight(readItem, text, headers)) {
    if (address === null) continue
    const qualifies = pick === 'leftmost' ? endOfItem(text, start) === 0 : !isLocal(address)
    if (!qualifies) continue
    picked = formatAddress(address)
    if (pick === 'rightmost-public') break
  }
  return picked
}

function withPick({ pick }: Policy, answer: Resolution, headers: Headers): Resolution {
  if (answer.peerEntry === null) return answer
  const ip = pickedItem(pick, answer.peerEntry, headers)
  if (ip === null || ip === answer.ip) return answer
  return { ...answer, status: 'claimed', reason: 'picked', ip }
}

export function asUnresolved(answer: Resolution, reason: UnresolvedReason): Resolution {
  return { ...answer, relayed: true, status: 'unresolved', reason, ip: null, verified: null }
}

/** For a request with so many headers that Node may have dropped the proxy's. */
function withHeadersDropped(answer: Resolution): Resolution {
  const { address } = answer.connection
  // Secrets are not checked here, since a secret may be among the headers that were dropped.
  const couldBeProxy =
    address === null || answer.chain.entries.some((entry) => entry.trust.has(address))
  return couldBeProxy ? asUnresolved(answer, 'too-many-headers') : { ...answer, relayed: true }
}

/**
 * For a PROXY header that names no source. The peer is then the load balancer, which may have
 * passed on a forwarding header that the client wrote.
 */
function withUnknownSource(answer: Resolution): Resolution {
  const believedAHeader = answer.verified !== null && answer.lastLeg !== null
  if (!believedAHeader) return { ...answer, relayed: true }
  return { ...answer, relayed: true, status: 'claimed', reason: 'unknown-source', verified: null }
}

/**
 * Finds the client of one request. A caller that does not keep the result may pass a `scratch`
 * address to parse into, which saves an allocation.
 */
export function resolve(
  policy: Policy,
  connection: Connection,
  request: NodeRequest,
  scratch?: Address,
): Resolution {
  const headers = headersOf(request)
  const { proxyProtocol } = connection
  let answer =
    policy.chains.length === 1
      ? walk(policy.chains[0], connection, headers, scratch)
      : walkAlternatives(policy, connection, headers)
  if (policy.pick !== 'rightmost-untrusted') answer = withPick(policy, answer, headers)
  const rawHeaderCount = asArrived(request).rawHeaders?.length ?? 0
  if (rawHeaderCount >= connection.rawHeaderLimit) answer = withHeadersDropped(answer)
  if (proxyProtocol?.command === 'proxy' && proxyProtocol.source === null) {
    answer = withUnknownSource(answer)
  }
  // An entry may trust the loopback address that a Lambda adapter makes up, but that address is
  // never the client.
  if (connection.lambdaPeer === 'made-up' && answer.lastLeg === null) {
    answer = asUnresolved(answer, 'no-peer')
  }

  if (answer.status === 'unresolved') {
    return policy.fallsBackToPeer ? { ...answer, ip: peerIpOf(connection) } : answer
  }
  if (answer.verified === null || !isLocal(answer.verified)) return answer
  // Guards need `relayed` for a local client. It is worked out now, before a hook of the
  // application can change the headers.
  const relayed = isRelayed(policy, answer, headers)
  if (relayed) policy.onUndeclaredProxy?.()
  return { ...answer, relayed }
}
