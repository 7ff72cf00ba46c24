// Advice about a client address that seems to be a proxy's.
import type { Address } from '../address/address'
import { isLocal, kindOf } from '../address/kind'
import type { RangeRegistry } from '../lists/registry'
import { VENDOR_NAMES } from '../options/feeds'
import { isContainer, PRESETS } from '../options/presets'
import type { ProxyEntryOptions } from '../options/schema'
import { isCloudflareWorker, WORKER_IP } from '../resolve/cloudflare-worker'
import { FUNNEL_HEADER, headerText } from '../resolve/headers'
import { verifiedIpOf } from '../resolve/info'
import { itemsFromRight } from '../resolve/list-items'
import { declaredProxies } from '../resolve/policy'
import { readerFor } from '../resolve/readers'
import { hasSignOfAProxy } from '../resolve/relayed'
import type { Resolution } from '../resolve/resolution'
import { type Advice, adviceOf, type Setup } from './advice'
import { withProxy } from './suggested-options'
import type { Trace } from './trace'
import { DEFAULT_HEADER, headersRead, USUAL_HEADERS, usualHeaderPresent } from './usual-headers'

/** The address at which the walk ended, unless an edge has said that it is the client. */
function possibleProxy({ verified, lastLeg }: Resolution): Address | undefined {
  return verified === null || lastLeg?.entry.edge === true ? undefined : verified
}

/** The evidence is the vendor's published list, never a header. */
export function cdnAddress(
  { options, registry }: Setup,
  { resolution }: Trace,
): Advice | undefined {
  const address = possibleProxy(resolution)
  if (address === undefined) return undefined
  const preset = VENDOR_NAMES.find((name) => registry.list(name).matcher.has(address))
  if (preset === undefined) return undefined
  const caveat = PRESETS[preset].forgeable
    ? ` First have it overwrite ${PRESETS[preset].header}, which a client can set. Even then, ` +
      'this preset gives only a claimed address, which guards refuse.'
    : ''
  return adviceOf(
    'cdn-address',
    `The client address ${verifiedIpOf(resolution)} is in the published ranges of ${preset}. ` +
      `If your site is behind that CDN, use these options.${caveat}`,
    withProxy(options, { preset }, resolution.lastLeg?.entry.index),
  )
}

/** The headers that end with the suspect's own address. A proxy further in wrote those. */
function headersNaming({ resolution: { verified }, headers }: Trace): string[] {
  return USUAL_HEADERS.filter((name) => {
    const items = itemsFromRight(readerFor(name), headerText(headers, name) ?? '', headers)
    const [last] = items
    return verified !== null && last?.address?.equals(verified) === true
  })
}

/** The header that an undeclared proxy seems to write: the last one read, if it has items left. */
function headerOfUndeclaredProxy(walked: Trace): string | undefined {
  const lastItem = walked.steps.findLast((step) => 'item' in step)
  if (lastItem !== undefined && lastItem.unread !== '') return lastItem.entry.header
  return usualHeaderPresent(walked.headers, [...headersRead(walked), ...headersNaming(walked)])
}

function entryFor(trust: string, header: string | undefined): ProxyEntryOptions {
  if (header === undefined) return { trust, required: true }
  return header === DEFAULT_HEADER ? { trust } : { trust, header }
}

/** It proposes no options: a container's address changes, and the gateway's is any stranger's. */
function unknownContainer(address: string, { containers }: RangeRegistry): Advice {
  return adviceOf(
    'unknown-container',
    `${address} passed on a forwarding header, but is not an address of ` +
      `${[...containers.keys()].join(' or ')}, so guards refuse what comes through it. ` +
      'If the proxy has just started, the next look-up finds it. Otherwise check its name, which ' +
      "in Swarm is tasks.<name>. Never trust the network's gateway: it may be any stranger.",
    null,
  )
}

/** It proposes no options: whoever comes through that address could write any header. */
function addressLost(address: string, { label }: { label: string }): Advice {
  return adviceOf(
    'address-lost',
    `The proxy in ${label} saw ${address} as its client. If that is a gateway, as in Docker, or ` +
      "the proxy itself, as in rootless Podman, the visitor's or the CDN's address is lost before " +
      'your proxy, and no option can bring it back. Do not trust it: run the proxy on the host ' +
      'network, or use the PROXY protocol. If it is another proxy of yours, have both append to ' +
      'x-forwarded-for, and declare both.',
    null,
  )
}

/** Rootless Podman shows each visitor to a published port as that container's own address. */
export function proxyAsItsOwnClient({ options }: Setup, { resolution }: Trace): Advice | undefined {
  const { verified, lastLeg } = resolution
  if (verified === null || lastLeg === null) return undefined
  const { entry } = lastLeg
  const isItself =
    isContainer(declaredProxies(options)[entry.index].preset) && entry.trust.has(verified)
  return isItself ? addressLost(String(verifiedIpOf(resolution)), entry) : undefined
}

/**
 * Docker gives its gateway the first address of the network. No header can tell a gateway from a
 * proxy, since a gateway passes on whatever the client wrote.
 */
function mayBeGateway(privateIp: string): boolean {
  return /[.:]1$/.test(privateIp)
}

/** Proposes only local addresses as proxies, since any stranger can send a forwarding header. */
export function undeclaredProxy(
  { options, policy, registry }: Setup,
  walked: Trace,
): Advice | undefined {
  const { resolution, headers } = walked
  const address = possibleProxy(resolution)
  const overUnix = resolution.connection.peer === 'unix' && resolution.peerEntry === null
  const trust = overUnix ? 'unix' : verifiedIpOf(resolution)
  const isRelayingLocally = address !== undefined && isLocal(address) && resolution.relayed === true
  if (trust === null || !(overUnix || isRelayingLocally)) return undefined
  if (!hasSignOfAProxy(policy, headers)) return undefined
  if (headerText(headers, FUNNEL_HEADER) !== undefined) return undefined

  // The event names this caller, so it is a client, whatever headers AWS has added.
  if (resolution.connection.hasUnknownAdapter === true) return undefined

  const header = headerOfUndeclaredProxy(walked)
  const { lastLeg } = resolution
  const isPrivate = address !== undefined && kindOf(address) === 'private'
  const mayBeLost = header === undefined || (isPrivate && mayBeGateway(trust))
  if (mayBeLost && lastLeg !== null) return addressLost(trust, lastLeg.entry)
  if (isPrivate && registry.containers.size > 0) return unknownContainer(trust, registry)

  const inDocker = isPrivate
    ? ' In Docker, write proxies: ["container:<name>"] instead, and never trust the gateway.'
    : ''
  const suspect = overUnix ? 'The peer on the Unix socket' : trust
  return adviceOf(
    'undeclared-proxy',
    `${suspect} looks like a proxy that the options do not declare, so guards refuse what ` +
      'comes through it. ' +
      `If it is yours, make sure that it writes ${header ?? DEFAULT_HEADER}, and use these ` +
      `options.${inDocker} If it is a client that sent the header itself, change nothing.`,
    withProxy(options, entryFor(trust, header), resolution.lastLeg?.entry.index),
  )
}

/** It proposes no options, since anyone can run a Worker. */
export function cloudflareWorker(
  _setup: Setup,
  { resolution: { lastLeg } }: Trace,
): Advice | undefined {
  if (typeof lastLeg?.named !== 'object' || !isCloudflareWorker(lastLeg.named)) return undefined
  return adviceOf(
    'cloudflare-worker',
    `${WORKER_IP} stands for every Cloudflare Worker of another zone, so the client is unknown ` +
      'and guards refuse it. If the Worker is yours, have it send its visitor and a secret, ' +
      'declare it as the first of "proxies", and give Cloudflare\'s entry edge: false.',
    null,
  )
}
