// Slow, plain versions of the rules, built on node:net and ipaddr.js. They share no code with the product.
const net = require('node:net')
const ipaddr = require('ipaddr.js')

function canonical(host) {
  if (net.isIPv4(host)) return ipaddr.IPv4.parse(host).toString()
  if (!net.isIPv6(host)) return null
  // ipaddr.js takes ::1.2.3.4 for a mapped address, so the dotted end goes to it in hexadecimal.
  const inHex = host.replace(
    /(\d+)\.(\d+)\.(\d+)\.(\d+)$/,
    (_, a, b, c, d) => `${((a << 8) | b).toString(16)}:${((c << 8) | d).toString(16)}`,
  )
  const parsed = ipaddr.IPv6.parse(inHex)
  return parsed.isIPv4MappedAddress() ? parsed.toIPv4Address().toString() : parsed.toRFC5952String()
}

/** The address in a header's item, or `null`. */
function addressOf(item) {
  const [, host, port = 0] = /^([\d.]+):(\d{1,5})$/.exec(item) ??
    /^\[([^\]]*:[^\]]*)\](?::(\d{1,5}))?$/.exec(item) ?? [item, item]
  const bare = host.replace(/^([^%]*:[^%]*)%[\w.~-]+$/, '$1')
  const ip = port > 65535 || bare.includes('%') ? null : canonical(bare)
  return ip === '0.0.0.0' || ip === '::' ? null : ip
}

function inBlocks(ip, blocks) {
  const parsed = ipaddr.parse(ip)
  return blocks
    .map((block) => ipaddr.parseCIDR(block))
    .some(([base, bits]) => base.kind() === parsed.kind() && parsed.match(base, bits))
}

/** The five steps of docs/plugin/trust-model.md. */
function walk(entries, peer, headers) {
  const lists = {}
  let current = peer
  let taken = 0
  for (const { trust, header, hops, required, secret, edge } of entries.toReversed()) {
    if (!inBlocks(current, trust) || (secret && headers[secret.header] !== secret.value)) continue
    const list = (lists[header] ??= [headers[header] ?? []]
      .flat()
      .join()
      .split(',')
      .map((item) => item.trim())
      .filter(Boolean))
    if (list.length === 0 && !required) continue
    const count = hops ?? (header === 'x-real-ip' ? 1 : undefined)
    if (list.length < (count ?? 1)) return { ip: null, status: 'unresolved' }
    do {
      taken += count ?? 1
      current = addressOf(list.splice(-(count ?? 1))[0])
    } while (count === undefined && current !== null && inBlocks(current, trust) && list.length > 0)
    if (current === null || taken > 64) return { ip: null, status: 'unresolved' }
    if (edge) break
  }
  return { ip: current, status: taken === 0 ? 'direct' : 'forwarded' }
}

module.exports = { addressOf, walk }
