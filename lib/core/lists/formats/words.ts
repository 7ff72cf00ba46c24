// What the words and numbers that stand beside a range mean.
import { Address } from '../../address/address'
import { parseIpv4 } from '../../address/ipv4'

/** One pattern that matches what any of these does. Their own flags do not count. */
export function anyOf(flags: string, ...patterns: RegExp[]): RegExp {
  return new RegExp(patterns.map(({ source }) => source).join('|'), flags)
}

/** Wide enough for a mistyped address, and too narrow for a date, a time or a hardware address. */
export const ADDRESS_LIKE = anyOf(
  'i',
  /\d\.(?:\d{1,4}\.\d{1,4}\.\d|\*)/, // IPv4, perhaps with a wildcard
  /(?<![g-z])::/, // shortened IPv6
  /(?:[\da-f]{1,4}:){6}/, // more groups than a hardware address has
  /[\da-f]{3}:(?:[\da-f]{1,4}:){2}/, // a longer group than a time has
)

/** Whether it has no prefix length, wildcard or second end, and so could take a length. */
export function isBare(address: string): boolean {
  return !/[/*-]/.test(address)
}

/** Joins an address with the prefix length or netmask that its row or record gives. */
export function withLength(address: string, length: string): string {
  return `${address}/${length.replace(/^\//, '')}`
}

/** Whether the text is one range or several, and nothing else. A range may still be mistyped. */
export function holdsRanges(text: string): boolean {
  if (!ADDRESS_LIKE.test(text) || /[^\da-f.:/*\s,;-]/i.test(text)) return false
  return text
    .split(/[\s,;]+/)
    .every((part) => part === '' || part === '-' || ADDRESS_LIKE.test(part))
}

/** Joined to its address, an inverse mask draws an error instead of passing for a host. */
export const INVERSE_MASK = /0\.\d+\.\d+\.(?:1|3|7|15|31|63|127|255)\b/.source
export const MASK = `255\\.|${INVERSE_MASK}`

/** The words of a title in lower case: "ipAddress" and "IP_address" give "ip address". */
export function wordsOf(title: string): string {
  const spaced = title.replace(/([a-z])([A-Z])/g, '$1 $2').replace(/[^\p{L}\d]+/gu, ' ')
  return spaced.toLowerCase().trim()
}

/** An entry that is no longer in force. */
export const LIFTED = /^(?:deleted?|removed?|expired|lifted|unban(?:ned)?|unblock(?:ed)?)$/i

const VERDICTS = Object.entries({
  allow: /^(?:allow|permit|permitted|accept|pass|bypass|return|(?:white|allow) ?list)(?:ed)?$/i,
  deny: /^(?:deny|denied|block|drop|dropped|reject|ban|banned|(?:black|block|deny) ?list)(?:ed)?$/i,
  exception: /^(?:nomatch|except|exception|exempt|excluded?|negated?|disabled|inactive|revoked)$/i,
}) as Array<[Verdict, RegExp]>

export type Verdict = 'allow' | 'deny' | 'exception'

export function verdictOf(word: string): Verdict | undefined {
  if (LIFTED.test(word)) return 'exception'
  return VERDICTS.find(([, pattern]) => pattern.test(word))?.[0]
}

const ROLES = {
  length: anyOf(
    '',
    /^(?:sub ?)?(?:net ?)?mask(?: len(?:gth)?| bits)?$/,
    /^(?:prefix(?: ?len(?:gth)?)?|cidr(?: prefix)?|bits)$/,
  ),
  version: /(?<!ip )version$/,
  remark: /\b(?:note|comment|remark|description|reason|agent|host ?name|rdns|ptr)s?\b/,
  tally: /\b(?:id|hits|score|port|asn)\b/,
  first: /\b(?:start|first|from|begin|low|min|von)(?:ip|address)?\b/,
  last: /\b(?:end|last|to|stop|high|max|bis)(?:ip|address)?\b/,
  enabled: /^(?:enabled?|active)$/,
}

/** What a title says that its column holds. Under a verdict, the cells are yes and no. */
export type Role = keyof typeof ROLES | Verdict | 'unknown'

export function roleOf(title = ''): Role {
  const words = wordsOf(title).replace(/^is /, '')
  const role = Object.entries(ROLES).find(([, pattern]) => pattern.test(words))?.[0]
  return (role as Role | undefined) ?? verdictOf(words) ?? 'unknown'
}

/** Whether a number could be the prefix length, or the size, of a network that starts here. */
export function couldBeSizeOf(address: string, number: string): boolean {
  if (!/^[1-9]\d{0,9}$/.test(number)) return false
  const size = Number(number)
  const parsed = new Address()
  if (!parseIpv4(address, 0, address.length, parsed)) return address.endsWith('::') && size !== 128
  const startsBlockOf = (count: number): boolean => (parsed.word0 >>> 0) % count === 0

  const fitsAsLength = size < 32 && startsBlockOf(2 ** (32 - size))
  // Any count fits an address that ends in 0. Elsewhere 32 is more likely the length of one host.
  const isSizeOfSubnet = [4, 8, 16, 64, 128].includes(size) && startsBlockOf(size)
  return fitsAsLength || isSizeOfSubnet || (size > 1 && startsBlockOf(256))
}
