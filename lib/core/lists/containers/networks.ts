// The networks that this machine is on, and their gateways.
import { readFile } from 'node:fs/promises'
import { endianness, networkInterfaces } from 'node:os'
import { formatSpan, formatValue } from '../../address/format-span'
import { addressKind } from '../../address/kind'
import { rangeSetOf } from '../../address/parse-range'
import { type Family, type Span, spansOf } from '../../address/spans'

export interface Networks {
  /** The private networks whose routing table could be read. */
  readonly blocks: readonly string[]
  /** The same for networks with global addresses, as a container's IPv6 network may have. */
  readonly globalBlocks: readonly string[]
  /** Whether one family has several private networks. */
  readonly hasSeveral: boolean
  /** The addresses that Docker may show a stranger as: gateways, and each network's first. */
  readonly gateways: readonly string[]
  /** This machine's addresses. Rootless Podman shows a stranger as one of them. */
  readonly own: readonly string[]
  /** Every network that this machine is on, private or not. */
  readonly attached: readonly string[]
  /** Whether a network was left out, because its gateway cannot be known. */
  readonly isIncomplete: boolean
}

// Node has no interface to the routing table, so it is read from Linux's files.
const ROUTING_TABLES = {
  4: { path: '/proc/net/route', gatewayColumn: 2, gateway: /^[\da-f]{8}$/i },
  6: { path: '/proc/net/ipv6_route', gatewayColumn: 4, gateway: /^[\da-f]{32}$/i },
}

/** Linux prints an IPv4 gateway in the processor's byte order. */
function gatewayOf(hex: string, family: Family): string {
  const bytes = Buffer.from(hex, 'hex')
  if (family === 4 && endianness() === 'LE') bytes.reverse()
  return formatValue(BigInt(`0x${bytes.toString('hex')}`), family)
}

/** The next hop of every route, or `null` if the table cannot be read in full. */
async function readGateways(family: Family): Promise<string[] | null> {
  const { path, gatewayColumn, gateway } = ROUTING_TABLES[family]
  const table = await readFile(path, 'latin1').catch(() => null)
  if (table === null) return null
  const routes = table.split('\n').filter((line) => line !== '' && !line.startsWith('Iface'))
  const nextHops = routes.map((route) => route.trim().split(/\s+/)[gatewayColumn])
  if (!nextHops.every((hex) => gateway.test(hex))) return null
  return nextHops.map((hex) => gatewayOf(hex, family))
}

/** Each address of this machine, with the prefix length of its network. */
function interfaceCidrs(): string[] {
  return Object.values(networkInterfaces())
    .flat()
    .flatMap((address) => address?.cidr ?? [])
}

/** Documentation's ranges count, since manuals use them as a container's global subnet. */
export function isGlobal(address: string): boolean {
  const kind = addressKind(address)
  return kind === 'public' || kind === 'reserved'
}

function isPrivate(address: string): boolean {
  return addressKind(address) === 'private'
}

/** The networks that pass a test from end to end. */
function networksWhere(
  test: (address: string) => boolean,
  cidrs: readonly string[],
  family: Family,
): Span[] {
  return cidrs
    .flatMap((cidr) => [...spansOf(rangeSetOf([cidr]), family)])
    .filter((span) => span.every((end) => test(formatValue(end, family))))
}

export async function readNetworks(): Promise<Networks> {
  const attached = interfaceCidrs()
  const own = attached.map((cidr) => cidr.split('/')[0])
  const blocks: string[] = []
  const globalBlocks: string[] = []
  const gateways: string[] = []
  let isIncomplete = false
  let hasSeveral = false
  for (const family of [4, 6] as const) {
    const privates = networksWhere(isPrivate, attached, family)
    const globals = networksWhere(isGlobal, attached, family)
    const nextHops = await readGateways(family)
    const firstOf = ([first]: Span): string => formatSpan([first, first + 1n], family)
    gateways.push(...(nextHops ?? []), ...privates.map(firstOf), ...globals.map(firstOf))
    hasSeveral ||= privates.length > 1
    if (nextHops === null) {
      isIncomplete ||= privates.length > 0
      continue
    }
    blocks.push(...privates.map((span) => formatSpan(span, family)))
    globalBlocks.push(...globals.map((span) => formatSpan(span, family)))
  }
  return { blocks, globalBlocks, hasSeveral, gateways, own, attached, isIncomplete }
}

/** The ranges that are left of `ranges` when `holes` are taken out. */
export function without(ranges: readonly string[], holes: readonly string[]): string[] {
  const left: string[] = []
  for (const family of [4, 6] as const) {
    const holeSpans = [...spansOf(rangeSetOf(holes), family)]
    for (const [first, last] of spansOf(rangeSetOf(ranges), family)) {
      let next = first
      for (const [start, end] of holeSpans) {
        if (end < next || start > last) continue
        if (start > next) left.push(formatSpan([next, start - 1n], family))
        next = end + 1n
      }
      if (next <= last) left.push(formatSpan([next, last], family))
    }
  }
  return left
}
