interface Vendor {
  url: string
  /** Picks the ranges out of the vendor's JSON. Throws if it has another shape. */
  extract: (body: unknown) => unknown[]
}

function field (value: unknown, key: string): unknown {
  return typeof value === 'object' && value !== null ? (value as Record<string, unknown>)[key] : undefined
}

function arrayField (value: unknown, key: string): unknown[] {
  const array = field(value, key)
  if (!Array.isArray(array)) throw new Error(`the JSON has no "${key}" array`)
  return array
}

// The plain CLOUDFRONT service lists edge servers, which are not the ones that connect to origins.
function originFacing (body: unknown, list: string, key: string): unknown[] {
  return arrayField(body, list).filter((item) => field(item, 'service') === 'CLOUDFRONT_ORIGIN_FACING').map((item) => field(item, key))
}

export const VENDORS = {
  cloudflare: {
    url: 'https://api.cloudflare.com/client/v4/ips',
    extract (body) {
      if (field(body, 'success') === false) throw new Error('the API reported a failure')
      const result = field(body, 'result')
      return [...arrayField(result, 'ipv4_cidrs'), ...arrayField(result, 'ipv6_cidrs')]
    },
  },
  cloudfront: {
    url: 'https://ip-ranges.amazonaws.com/ip-ranges.json',
    extract: (body) => [...originFacing(body, 'prefixes', 'ip_prefix'), ...originFacing(body, 'ipv6_prefixes', 'ipv6_prefix')],
  },
  fastly: {
    url: 'https://api.fastly.com/public-ip-list',
    extract: (body) => [...arrayField(body, 'addresses'), ...arrayField(body, 'ipv6_addresses')],
  },
} satisfies Record<string, Vendor>

export type VendorName = keyof typeof VENDORS

export const VENDOR_NAMES = Object.keys(VENDORS) as VendorName[]

export function isVendor (name: string): name is VendorName {
  return Object.hasOwn(VENDORS, name)
}
