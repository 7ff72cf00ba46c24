import type { Address } from '../address/address'
import { isLocal, kindOf } from '../address/kind'
import type { Options, ProxyEntryOptions } from '../options/schema'
import type { RangeRegistry } from '../lists/registry'
import { VENDOR_NAMES } from '../options/feeds'
import { isContainer } from '../options/presets'
import { isCloudflareWorker, WORKER_IP } from '../resolve/cloudflare-worker'
import { FUNNEL_HEADER, headerText } from '../resolve/headers'
import { verifiedIpOf } from '../resolve/info'
import { declaredProxies, type Policy, type ProxyEntry } from '../resolve/policy'
import { hasSignOfAProxy } from '../resolve/relayed'
import type { Resolution } from '../resolve/resolution'
import type { Headers } from '../resolve/types'
import { endOfUnread } from '../resolve/walk'
import { stoppedAtEdge } from './behind-edge'
import { type SuggestedOptions, withChange, withProxy } from './suggested-options'
import type { SkipReason, Trace } from './trace'

const DEFAULT_HEADER = 'x-forwarded-for'
// The headers that general-purpose proxies write, the likeliest first.
const USUAL_HEADERS = [DEFAULT_HEADER, 'x-real-ip', 'forwarded']

export interface Advice {
  readonly code:
    | 'undeclared-proxy'
    | 'cdn-address'
    | 'secret-mismatch'
    | 'header-missing'
    | 'hops-too-high'
    | 'trust-too-narrow'
    | 'behind-edge'
    | 'cloudflare-worker'
  readonly message: string
  /** To use in place of the present proxy options; `null` when the fix lies elsewhere. */
  readonly options: SuggestedOptions | null
}

export interface Setup {
  readonly options: Options
  readonly policy: Policy
  readonly registry: RangeRegistry
  /** The indexes of the proxy entries that have not yet read an item from any request. */
  readonly unproven: Set<number>
}

/** The entries that were skipped for this reason at the address where the walk ended. */
function skippedAtTheEnd({ steps }: Trace, reason: SkipReason): ProxyEntry[] {
  const finalSteps = steps.slice(steps.findLastIndex((step) => 'item' in step) + 1)
  return finalSteps
    .filter((step) => 'skipped' in step && step.skipped === reason)
    .map(({ entry }) => entry)
}

function usualHeaderPresent(headers: Headers, except: readonly string[]): string | undefined {
  return USUAL_HEADERS.find(
    (name) => !except.includes(name) && (headerText(headers, name) ?? '').trim() !== '',
  )
}

function headersRead({ steps }: Trace): string[] {
  return steps.filter((step) => 'item' in step).map(({ entry }) => entry.header)
}

function headerMissing({ options }: Setup, walked: Trace): Advice | undefined {
  const entry = skippedAtTheEnd(walked, 'header-missing').at(0)
  if (entry === undefined) return undefined
  const name = entry.header
  // An inner proxy has named this address and used up the header: an ordinary client within the
  // trusted ranges.
  if (!entry.required && headersRead(walked).includes(name)) return undefined
  const finding = `${entry.label} expects the client in ${name}, but the request had none there.`
  const isPreset = declaredProxies(options)[entry.index].preset !== undefined
  const other = usualHeaderPresent(walked.headers, [name, ...headersRead(walked)])
  if (isPreset || other === undefined) {
    return {
      code: 'header-missing',
      message: `${finding} If it came through the proxy, have the proxy write that header.`,
      options: null,
    }
  }
  return {
    code: 'header-missing',
    message:
      `${finding} It had ${other}. If your proxy writes that header, rather than passing on a ` +
      `client's, use these options.`,
    options: withChange(options, entry.index, { header: other }),
  }
}

function secretMismatch(_setup: Setup, walked: Trace): Advice | undefined {
  const entry = skippedAtTheEnd(walked, 'secret-mismatch').at(0)
  if (entry === undefined) return undefined
  const couldBeOrdinaryClient =
    !entry.ownsItsAddresses && headerText(walked.headers, entry.header) === undefined
  if (couldBeOrdinaryClient) return undefined
  return {
    code: 'secret-mismatch',
    message:
      `${entry.label} was not believed, because ${entry.secret?.header} was missing or wrong. ` +
      'If the request came through your own proxy, check the value that it sends.',
    options: null,
  }
}

function hopsTooHigh(
  { options }: Setup,
  { resolution: { reason, lastLeg }, steps }: Trace,
): Advice | undefined {
  if (reason !== 'too-few-hops' || lastLeg === null) return undefined
  const lastEntry = lastLeg.entry
  const found = steps.filter((step) => 'item' in step && step.entry === lastEntry).length
  return {
    code: 'hops-too-high',
    message:
      `${lastEntry.label} counts ${lastEntry.hops} hops, but ${lastEntry.header} had only ` +
      `${found}. ` +
      'A client that adds its own items could choose its address. ' +
      'If this request took the usual path, use these options.',
    options: withChange(options, lastEntry.index, { hops: found }),
  }
}

/** The address at which the walk ended, unless an edge has said that it is the client. */
function possibleProxy({ verified, lastLeg }: Resolution): Address | undefined {
  return verified === null || lastLeg?.entry.edge === true ? undefined : verified
}

/** The evidence is the vendor's published list, never a header. */
function cdnAddress({ options, registry }: Setup, { resolution }: Trace): Advice | undefined {
  const address = possibleProxy(resolution)
  if (address === undefined) return undefined
  const preset = VENDOR_NAMES.find((name) => registry.list(name).matcher.has(address))
  if (preset === undefined) return undefined
  return {
    code: 'cdn-address',
    message:
      `The client address ${verifiedIpOf(resolution)} is in the published ranges of ${preset}. ` +
      'If your site is behind that CDN, use these options.',
    options: withProxy(options, { preset }, resolution.lastLeg?.entry.index),
  }
}

/** The header that an undeclared proxy seems to write: the last one read, if it has items left. */
function headerOfUndeclaredProxy(walked: Trace): string | undefined {
  const lastItem = walked.steps.findLast((step) => 'item' in step)
  if (lastItem !== undefined && lastItem.unread !== '') return lastItem.entry.header
  return usualHeaderPresent(walked.headers, headersRead(walked))
}

function entryFor(trust: string, header: string | undefined): ProxyEntryOptions {
  if (header === undefined) return { trust, required: true }
  return header === DEFAULT_HEADER ? { trust } : { trust, header }
}

/** It proposes no options: a container's address changes, and the gateway's is any stranger's. */
function unknownContainer(address: string, { containers }: RangeRegistry): Advice {
  return {
    code: 'undeclared-proxy',
    message:
      `${address} passed on a forwarding header, but is not an address of ` +
      `${[...containers.keys()].join(' or ')}, so guards refuse what comes through it. ` +
      'If the proxy has just started, the next look-up finds it. Otherwise check its name, which ' +
      "in Swarm is tasks.<name>. Never trust the network's gateway: it may be any stranger.",
    options: null,
  }
}

/** Proposes only local addresses as proxies, since any stranger can send a forwarding header. */
function undeclaredProxy({ options, policy, registry }: Setup, walked: Trace): Advice | undefined {
  const { resolution, headers } = walked
  const address = possibleProxy(resolution)
  const overUnix = resolution.connection.peer === 'unix' && resolution.peerEntry === null
  const trust = overUnix ? 'unix' : verifiedIpOf(resolution)
  const isRelayingLocally = address !== undefined && isLocal(address) && resolution.relayed === true
  if (trust === null || !(overUnix || isRelayingLocally)) return undefined
  if (!hasSignOfAProxy(policy, headers)) return undefined
  if (headerText(headers, FUNNEL_HEADER) !== undefined) return undefined

  const isPrivate = address !== undefined && kindOf(address) === 'private'
  if (isPrivate && registry.containers.size > 0) return unknownContainer(trust, registry)

  const inDocker = isPrivate ? ' In Docker, write proxies: ["container:<name>"] instead.' : ''
  const header = headerOfUndeclaredProxy(walked)
  const suspect = overUnix ? 'The peer on the Unix socket' : trust
  return {
    code: 'undeclared-proxy',
    message:
      `${suspect} looks like a proxy that the options do not declare, so guards refuse what ` +
      'comes through it. ' +
      `If it is yours, make sure that it writes ${header ?? DEFAULT_HEADER}, and use these ` +
      `options.${inDocker} If it is a client that sent the header itself, change nothing.`,
    options: withProxy(options, entryFor(trust, header), resolution.lastLeg?.entry.index),
  }
}

function lambdaLoadBalancer(
  { options }: Setup,
  { resolution: { connection, peerEntry, lastLeg } }: Trace,
): Advice | undefined {
  if (connection.lambdaPeer !== 'made-up' || (lastLeg !== null && lastLeg.end > 0)) return undefined
  const finding =
    'This Lambda event has no sourceIp, so its client is unknown and guards refuse it.'
  const multiValue =
    'If its target group has multi-value headers, give @fastify/aws-lambda ' +
    'albMultiValueHeaders: true, or it drops them.'
  if (peerEntry !== null) {
    return { code: 'header-missing', message: `${finding} ${multiValue}`, options: null }
  }
  return {
    code: 'undeclared-proxy',
    message: `${finding} If it came from a load balancer, use these options. ${multiValue}`,
    options: withProxy(options, { preset: 'same-host' }, undefined),
  }
}

/** It proposes no options, since the address may be a stranger's. */
function trustTooNarrow({ options, unproven }: Setup, walked: Trace): Advice | undefined {
  const { resolution, headers } = walked
  const entry = skippedAtTheEnd(walked, 'not-trusted').find(
    ({ index, header, hops }) =>
      unproven.has(index) &&
      endOfUnread(header, headerText(headers, header) ?? '', resolution.lastLeg, hops) > 0,
  )
  if (entry === undefined || resolution.verified === null) return undefined
  const fix = isContainer(declaredProxies(options)[entry.index].preset)
    ? 'Check its name, and that it connects from a private address.'
    : 'Give the entry the ranges that it connects from, IPv6 included.'
  return {
    code: 'trust-too-narrow',
    message:
      `${entry.label} has never applied: ${entry.header} comes from ` +
      `${verifiedIpOf(resolution)}, which is outside its "trust", and has not come from ` +
      'within. ' +
      `If that is your proxy, every client has its address. ${fix}`,
    options: null,
  }
}

/** It proposes no options, since anyone can run a Worker. */
function cloudflareWorker(_setup: Setup, { resolution: { lastLeg } }: Trace): Advice | undefined {
  if (typeof lastLeg?.named !== 'object' || !isCloudflareWorker(lastLeg.named)) return undefined
  return {
    code: 'cloudflare-worker',
    message:
      `${WORKER_IP} stands for every Cloudflare Worker of another zone, so the client is unknown ` +
      'and guards refuse it. If the Worker is yours, have it send its visitor and a secret, ' +
      'declare it as the first of "proxies", and give Cloudflare\'s entry edge: false.',
    options: null,
  }
}

// Most specific first. A later finding would only be a symptom of an earlier one.
const CHECKS = [
  lambdaLoadBalancer,
  hopsTooHigh,
  stoppedAtEdge,
  cloudflareWorker,
  headerMissing,
  secretMismatch,
  cdnAddress,
  undeclaredProxy,
  trustTooNarrow,
]

/** What is probably wrong with the options, going by one request. */
export function advise(setup: Setup, walked: Trace): Advice | undefined {
  for (const check of CHECKS) {
    const advice = check(setup, walked)
    if (advice !== undefined) return advice
  }
  return undefined
}
