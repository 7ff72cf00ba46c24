/** A walk that would read more items than this is unresolved. */
export const MAX_ITEMS = 64

export interface Preset {
  readonly trust: string
  readonly header: string
  readonly hops: number
  readonly edge?: true
  /** The platform lets a client's own value of the header through. */
  readonly forgeable?: true
  /**
   * For a platform whose client is read from another header: how many items it also appends to
   * x-forwarded-for. The first of them is the address that connected to the platform. With
   * `'unknown'`, no proxy in front of the platform can be read from x-forwarded-for.
   */
  readonly alsoAppends?: number | 'unknown'
  /** The platform's addresses prove nothing, so the entry needs a secret in this header. */
  readonly secretHeader?: string
}

// Every preset counts hops. Skipping trusted addresses would also skip a client that is inside the
// platform's ranges, such as another customer's worker, and believe what it wrote.
//
// What each vendor says itself. The rest is inferred or reported: see docs/deploy/platforms.md.
// - cloudflare, fly, azure-front-door: the header holds whoever connected. Cloudflare publishes its
//   ranges, and x-azure-fdid names the profile.
// - cloudflare-tunnel: the peer is cloudflared.
// - cloudfront, aws-alb (in its default mode), heroku (the legacy router's code), ngrok and
//   azure-container-apps: they append.
// - fastly: a client's own value is kept.
// - azure-app-gateway: items have ports, and a private back end sees a private peer.
// - gcp-lb: the ranges, for the global balancer.
// - render: its traffic passes Cloudflare. The header and the peer are from one capture.
// - railway: the header names the client, and a sample shows the peer.
// - aws-api-gateway: an HTTP API writes `forwarded`.
// - tailscale: Serve and Funnel replace the header.
// - cloud-run, vercel, azure-app-service, digitalocean: nothing at first hand.
const presets = {
  cloudflare: {
    trust: 'cloudflare',
    header: 'cf-connecting-ip',
    hops: 1,
    edge: true,
    alsoAppends: 1,
  },
  'cloudflare-tunnel': {
    trust: 'loopback private',
    header: 'cf-connecting-ip',
    hops: 1,
    edge: true,
    alsoAppends: 1,
  },
  cloudfront: { trust: 'cloudfront', header: 'x-forwarded-for', hops: 1, edge: true },
  fastly: { trust: 'fastly', header: 'fastly-client-ip', hops: 1, edge: true, forgeable: true },
  'azure-front-door': {
    trust: 'any',
    header: 'x-azure-socketip',
    hops: 1,
    edge: true,
    alsoAppends: 1,
    secretHeader: 'x-azure-fdid',
  },
  'azure-app-gateway': { trust: 'private', header: 'x-forwarded-for', hops: 1 },
  'aws-alb': { trust: 'private', header: 'x-forwarded-for', hops: 1 },
  'gcp-lb': {
    trust: '35.191.0.0/16 130.211.0.0/22 2600:2d00:1:1::/64 2600:2d00:1:b029::/64',
    header: 'x-forwarded-for',
    hops: 2,
  },
  'cloud-run': { trust: 'linklocal', header: 'x-forwarded-for', hops: 1 },
  fly: { trust: 'private', header: 'fly-client-ip', hops: 1, alsoAppends: 2 },
  heroku: { trust: 'private', header: 'x-forwarded-for', hops: 1 },
  vercel: { trust: 'loopback private linklocal', header: 'x-forwarded-for', hops: 1 },
  'same-host': { trust: 'loopback unix', header: 'x-forwarded-for', hops: 1 },
  render: { trust: 'loopback private', header: 'cf-connecting-ip', hops: 1, alsoAppends: 3 },
  railway: { trust: 'cgnat', header: 'x-real-ip', hops: 1, alsoAppends: 'unknown' },
  'azure-app-service': { trust: 'linklocal', header: 'x-forwarded-for', hops: 1 },
  'azure-container-apps': { trust: 'private cgnat', header: 'x-forwarded-for', hops: 1 },
  'aws-api-gateway': { trust: 'private', header: 'forwarded', hops: 1, alsoAppends: 'unknown' },
  ngrok: { trust: 'loopback', header: 'x-forwarded-for', hops: 1 },
  tailscale: { trust: 'loopback unix', header: 'x-forwarded-for', hops: 1 },
  digitalocean: {
    trust: 'private cgnat',
    header: 'do-connecting-ip',
    hops: 1,
    forgeable: true,
    alsoAppends: 2,
  },
} satisfies Record<string, Preset>

/**
 * A platform whose addresses and header are known. See docs/deploy/platforms.md.
 * @example const proxies: PresetName[] = ['cloudflare', 'aws-alb']
 */
export type PresetName = keyof typeof presets

export const PRESETS: Readonly<Record<PresetName, Preset>> = presets
export const PRESET_NAMES = Object.keys(presets) as PresetName[]

export const CONTAINER_PREFIX = 'container:'

/**
 * One proxy in another container, found by its name. See docs/deploy/docker.md.
 * @example const proxy: ContainerName = 'container:nginx'
 */
export type ContainerName = `container:${string}`

export function isContainer(name: string | undefined): name is ContainerName {
  return name?.startsWith(CONTAINER_PREFIX) === true
}

/** A container has no `trust`, since its addresses are looked up. */
export function presetOf(name: PresetName | ContainerName | undefined): Partial<Preset> {
  if (name === undefined) return {}
  return isContainer(name) ? { header: 'x-forwarded-for', hops: 1 } : PRESETS[name]
}

type ProxyItem = string | { readonly preset?: string | undefined }

/** The containers that `proxies` names. */
export function containersIn(proxies: readonly ProxyItem[] = []): ContainerName[] {
  const names = proxies.map((proxy) => (typeof proxy === 'string' ? proxy : proxy.preset))
  return [...new Set(names.filter(isContainer))]
}
