const assert = require('node:assert/strict')
const fc = require('fast-check')
const { createResolver } = require('fastify-client-ip')
const { addressLike } = require('./arbitraries')
const { check } = require('./check')
const { walk } = require('./naive')

// Few enough that entries often apply.
const BLOCKS = ['10.0.0.0/8', '10.1.0.0/16', '127.0.0.0/8', '192.0.2.0/24', 'fd00::/8']
const ADDRESSES = ['10.0.0.1', '10.1.0.1', '127.0.0.1', '192.0.2.1', 'fd00::1', '203.0.113.7']
const HEADERS = ['x-forwarded-for', 'x-real-ip', 'x-custom']

const entry = fc.record(
  {
    trust: fc.subarray(BLOCKS, { minLength: 1 }),
    header: fc.constantFrom(...HEADERS),
    hops: fc.option(fc.constantFrom(1, 2, 3, 40), { nil: undefined, freq: 2 }),
    required: fc.boolean(),
    edge: fc.boolean(),
    secret: fc.constant({ header: 'x-key', value: 'right' }),
  },
  { requiredKeys: ['trust', 'header'] },
)

const item = fc.oneof(
  {
    arbitrary: fc.constantFrom(
      ...ADDRESSES,
      '10.0.0.1:80',
      '::ffff:10.1.0.1',
      '[FD00::1]',
      '',
      'unknown',
    ),
    weight: 8,
  },
  addressLike,
)
const line = fc.oneof(
  {
    arbitrary: fc
      .tuple(fc.array(item, { maxLength: 6 }), fc.constantFrom(',', ', ', ' ,\t'))
      .map(([items, separator]) => items.join(separator)),
    weight: 8,
  },
  fc.integer({ min: 60, max: 90 }).map((count) => '10.1.0.1,'.repeat(count)),
)
const value = fc.option(fc.oneof(line, fc.array(line, { maxLength: 3 })), { nil: undefined })
const headers = fc.record({
  ...Object.fromEntries(HEADERS.map((name) => [name, value])),
  'x-key': fc.constantFrom('right', 'right', 'wrong', undefined),
})
const request = fc.record({
  socket: fc.record({ remoteAddress: fc.constantFrom(...ADDRESSES) }),
  headers,
})

// Several requests for each resolver, since it reuses its state.
check(
  'the walk agrees with a naive version of the rules',
  1000,
  [fc.array(entry, { maxLength: 4 }), fc.array(request, { minLength: 10, maxLength: 10 })],
  (proxies, requests) => {
    const resolver = createResolver({ proxies })
    for (const request of requests) {
      const expected = walk(proxies, request.socket.remoteAddress, request.headers)
      const { ip, status } = resolver.info(request)
      assert.deepEqual({ ip, status }, expected)
      assert.equal(resolver.ip(request), ip)
    }
  },
)
