const { rmSync, writeFileSync } = require('node:fs')
const { join } = require('node:path')
const dns = require('node:dns/promises')
const t = require('tap')
const { buildApp, OUTSIDE, startupError } = require('../../helpers/app')
const { tempDir } = require('../../helpers/network')

const url = 'https://lists.example/a'
const TABLE = `Office,Gateway\n${OUTSIDE},198.51.100.9\n`
const AWS = JSON.stringify({
  prefixes: [{ ip_prefix: `${OUTSIDE}/32`, service: 'EC2' }],
  ipv6_prefixes: [{ ipv6_prefix: '2001:db8::/32', service: 'EC2' }],
})
const FASTLY = JSON.stringify({ addresses: [OUTSIDE], ipv6_addresses: ['2001:db8::/32'] })

t.test('a cache serves only a source with the same settings', async (t) => {
  // Stand-ins, so that nothing leaves this process. Without a body, every source is down.
  let body
  t.capture(globalThis, 'fetch', async () => new Response(body, { status: body ? 200 : 503 }))
  t.capture(dns, 'lookup', async () => (body ? [{ address: body }] : Promise.reject(new Error())))
  const directory = tempDir(t)
  const file = join(directory, 'list')
  const headers = { 'x-tenant': 'a' }
  const parse = (text) => [text]

  for (const [field, content, source, change, name = 'list'] of [
    ['file', OUTSIDE, { file }, { file: `${file}.other` }],
    ['hostname', OUTSIDE, { hostname: 'a.example' }, { hostname: 'b.example' }],
    ['url', OUTSIDE, { url }, { url: `${url}?tenant=b` }],
    ['one of several URLs', OUTSIDE, { url: [url, `${url}2`] }, { url: [url, `${url}3`] }],
    ['headers', OUTSIDE, { url, headers }, { headers: { 'x-tenant': 'b' } }],
    ['feed', OUTSIDE, { url }, { feed: 'tor-exits' }],
    ['select', AWS, { url, feed: 'aws', select: 'EC2' }, { select: 'S3' }],
    ['format', OUTSIDE, { url, format: 'list' }, { format: 'first-last' }],
    ['column', TABLE, { url, column: 'Office' }, { column: 'Gateway' }],
    ['parse', OUTSIDE, { url, parse }, { parse: (text) => text.split(',') }],
    ["a vendor's name", FASTLY, { url }, {}, 'fastly'],
  ]) {
    const list = { ...source, cache: join(directory, field) }
    body = content
    writeFileSync(file, content)
    await (await buildApp(t, { ranges: { [name]: list } })).close()

    body = undefined
    rmSync(file)
    const same = await buildApp(t, { ranges: { [name]: list } })
    t.match(same.ipRanges.status()[0].readAs, /^cache/, `${field}: the same`)
    await same.close()
    const error = await startupError({ ranges: { list: { ...list, ...change } } })
    t.equal(error?.code, 'FST_CLIENT_IP_SOURCE_FAILED', `${field}: changed`)
  }
})
