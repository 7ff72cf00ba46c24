const MINUTE = 60_000
const HOUR = 60 * MINUTE
const DAY = 24 * HOUR

/** Where ranges stand in a JSON object. Dots separate the steps of a path. */
export interface JsonPart {
  readonly array: string
  /**
   * For an array of objects: the paths at which an object may hold its range or ranges. Each object
   * has one of these paths.
   */
  readonly keys?: readonly string[]
}

export interface Feed {
  /** The list is the union of these downloads. Empty if the publisher has no stable URL. */
  readonly urls: readonly string[]
  readonly format: 'text' | 'counted-json-lines' | readonly JsonPart[]
  /**
   * The key of each object that `select` is compared with. A feed that has this key is unsafe to
   * trust whole, so it requires `select`.
   */
  readonly selectBy?: string
  readonly refresh: number
  /** The shortest `refresh` that the publisher allows. Default: `LEAST_REFRESH`. */
  readonly leastRefresh?: number
}

// Guards the publishers' servers against a value meant as seconds.
export const LEAST_REFRESH = MINUTE

const CRAWLER = [{ array: 'prefixes', keys: ['ipv4Prefix', 'ipv6Prefix'] }]

const feeds = {
  'github-hooks': {
    urls: ['https://api.github.com/meta'],
    format: [{ array: 'hooks' }],
    refresh: 6 * HOUR,
  },
  'stripe-webhooks': {
    urls: ['https://stripe.com/files/ips/ips_webhooks.json'],
    format: [{ array: 'WEBHOOKS' }],
    refresh: DAY,
  },
  googlebot: {
    urls: ['https://developers.google.com/static/crawling/ipranges/common-crawlers.json'],
    format: CRAWLER,
    refresh: DAY,
  },
  bingbot: { urls: ['https://www.bing.com/toolbox/bingbot.json'], format: CRAWLER, refresh: DAY },
  gptbot: { urls: ['https://openai.com/gptbot.json'], format: CRAWLER, refresh: DAY },
  uptimerobot: {
    urls: ['https://uptimerobot.com/inc/files/ips/IPv4andIPv6.txt'],
    format: 'text',
    refresh: DAY,
  },
  'tor-exits': {
    urls: ['https://check.torproject.org/torbulkexitlist'],
    format: 'text',
    refresh: HOUR,
  },
  'spamhaus-drop': {
    urls: [
      'https://www.spamhaus.org/drop/drop_v4.json',
      'https://www.spamhaus.org/drop/drop_v6.json',
    ],
    format: 'counted-json-lines',
    refresh: DAY,
    leastRefresh: HOUR,
  },
  aws: {
    urls: ['https://ip-ranges.amazonaws.com/ip-ranges.json'],
    format: [
      { array: 'prefixes', keys: ['ip_prefix'] },
      { array: 'ipv6_prefixes', keys: ['ipv6_prefix'] },
    ],
    selectBy: 'service',
    refresh: 6 * HOUR,
  },
  azure: {
    urls: [],
    format: [{ array: 'values', keys: ['properties.addressPrefixes'] }],
    selectBy: 'name',
    refresh: DAY,
  },
} satisfies Record<string, Feed>

export type FeedName = keyof typeof feeds

export const FEEDS: Readonly<Record<FeedName, Feed>> = feeds
export const FEED_NAMES = Object.keys(feeds) as FeedName[]

/** The publisher of a bundled list. */
export interface Vendor extends Omit<Feed, 'refresh'> {
  readonly select?: string
}

const vendors = {
  cloudflare: {
    urls: ['https://api.cloudflare.com/client/v4/ips'],
    format: [{ array: 'result.ipv4_cidrs' }, { array: 'result.ipv6_cidrs' }],
  },
  // The plain CLOUDFRONT service lists edge servers, which are not the ones that connect to
  // origins.
  cloudfront: { ...feeds.aws, select: 'CLOUDFRONT_ORIGIN_FACING' },
  fastly: {
    urls: ['https://api.fastly.com/public-ip-list'],
    format: [{ array: 'addresses' }, { array: 'ipv6_addresses' }],
  },
} satisfies Record<string, Vendor>

export type VendorName = keyof typeof vendors

export const VENDORS: Readonly<Record<VendorName, Vendor>> = vendors
export const VENDOR_NAMES = Object.keys(vendors) as VendorName[]

export function isVendor(name: string): name is VendorName {
  return Object.hasOwn(vendors, name)
}
