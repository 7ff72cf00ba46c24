// The signs of an undeclared proxy that docs/plugin/trust-model.md lists, each one alone.
const t = require('tap')
const { infoFor, INSIDE, OUTSIDE, xff } = require('../../helpers/app')

const PEER = '127.0.0.1'
const NEIGHBOUR = '10.0.0.6'
const secret = { header: 'x-key', value: 'right' }

const isRelayed = (options, headers, peer = PEER) => infoFor(options, peer, headers).relayed
const times = (count, item) => Array(count).fill(item).join(', ')

t.test('the peer is the client, yet it sent a forwarding header', async (t) => {
  t.equal(isRelayed({}, {}), false)
  t.equal(isRelayed({}, xff(PEER)), true)
  t.equal(isRelayed({}, xff(OUTSIDE), OUTSIDE), true, 'a public peer is marked too')
})

t.test("the client's item has more items to its left, whoever they name", async (t) => {
  for (const header of ['x-forwarded-for', 'x-mine']) {
    const options = { trust: 'loopback', hops: 1, header }
    t.equal(isRelayed(options, { [header]: ` , ${INSIDE}` }), false, 'an empty item is none')
    for (const left of [NEIGHBOUR, INSIDE, PEER, 'unknown']) {
      t.equal(isRelayed(options, { [header]: `${left}, ${INSIDE}` }), true, `${header}: ${left}`)
    }
  }
})

t.test('a configured header names someone who is neither the client nor trusted', async (t) => {
  const proxies = [{ trust: '192.0.2.1', header: 'x-outer' }, 'same-host']
  const withOuter = (value) => isRelayed({ proxies }, { ...xff(INSIDE), 'x-outer': value })
  t.strictSame([NEIGHBOUR, 'unknown', `${NEIGHBOUR}, ${INSIDE}`].map(withOuter), [true, true, true])
  t.strictSame([INSIDE, PEER, '192.0.2.1'].map(withOuter), [false, false, false])
})

t.test('x-forwarded-for names such a one, though no entry reads it', async (t) => {
  const options = { trust: 'loopback', header: 'x-real-ip' }
  const withList = (list) => isRelayed(options, { 'x-real-ip': INSIDE, ...xff(list) })
  t.strictSame([NEIGHBOUR, `${NEIGHBOUR}, ${INSIDE}`].map(withList), [true, true])
  t.strictSame([INSIDE, `${INSIDE}, ${PEER}`].map(withList), [false, false])
})

t.test('a hop that the walk counted in x-forwarded-for is no sign', async (t) => {
  t.equal(isRelayed({ trust: 'loopback', hops: 2 }, xff(`${INSIDE}, ${NEIGHBOUR}`)), false)
})

t.test('a hop that an earlier entry counted in another header is no sign', async (t) => {
  const proxies = [{ trust: '192.0.2.1' }, { trust: 'loopback', header: 'x-inner', hops: 2 }]
  const headers = { ...xff(INSIDE), 'x-inner': '192.0.2.1, 192.0.2.99' }
  t.hasStrict(infoFor({ proxies }, PEER, { ...headers, 'x-real-ip': '192.0.2.99' }), {
    verifiedIp: INSIDE,
    relayed: false,
  })
})

t.test('an entry of x-forwarded-for that was not reached leaves no hop uncounted', async (t) => {
  const proxies = [{ trust: '192.0.2.1' }, { trust: 'loopback', header: 'x-real-ip' }]
  t.equal(isRelayed({ proxies }, { 'x-real-ip': INSIDE, ...xff(NEIGHBOUR) }), true)
})

t.test('a header with too many items to search is a sign', async (t) => {
  const options = { trust: 'loopback', header: 'x-real-ip' }
  const withItems = (count) =>
    isRelayed(options, { 'x-real-ip': INSIDE, ...xff(times(count, PEER)) })
  t.strictSame([64, 65].map(withItems), [false, true])
})

t.test('a known header names a public address, behind a local client only', async (t) => {
  const options = { trust: 'loopback' }
  const stranger = { 'cf-connecting-ip': '198.51.100.9' }
  t.equal(isRelayed(options, { ...xff(INSIDE), ...stranger }), true)
  t.equal(isRelayed(options, { ...xff(OUTSIDE), ...stranger }), false)
  t.equal(isRelayed(options, { ...xff(INSIDE), 'cf-connecting-ip': 'unknown' }), false)
})

t.test('a counted hop that is no address hides no stranger', async (t) => {
  const headers = { ...xff(`${INSIDE}, unknown`), 'x-real-ip': OUTSIDE }
  t.hasStrict(infoFor({ trust: 'loopback', hops: 2 }, PEER, headers), {
    verifiedIp: INSIDE,
    relayed: true,
  })
})

t.test('no padding on either side hides a stranger in a malformed forwarded', async (t) => {
  const withElements = (...elements) =>
    isRelayed({ trust: 'loopback' }, { ...xff(INSIDE), forwarded: elements.join(';') })
  const padding = Array(64).fill(`for=${INSIDE}`)
  t.equal(withElements(...padding, `for=${OUTSIDE}`), true)
  t.equal(withElements(`for=${OUTSIDE}`, `host=a"`, ...padding), true)
  t.equal(withElements(...padding), false)
  t.equal(withElements(...padding, padding[0]), true, 'too many to search')
})

t.test("Tailscale's Funnel marks the request", async (t) => {
  t.equal(isRelayed({ proxies: ['tailscale'] }, xff(INSIDE)), false)
  t.equal(
    isRelayed({ proxies: ['tailscale'] }, { ...xff(INSIDE), 'tailscale-funnel-request': '?1' }),
    true,
  )
})

t.test("the peer has a required proxy's address, but not its secret", async (t) => {
  t.equal(isRelayed({ trust: 'loopback', secret, required: true }, {}), true)
  t.equal(isRelayed({ trust: 'loopback', secret, required: true }, {}, INSIDE), false)
  t.equal(isRelayed({ trust: 'loopback', secret }, {}), false, 'the address may be a client')
})

t.test("the client has a required outer proxy's address, but not its secret", async (t) => {
  const required = { trust: INSIDE, secret, required: true }
  const sameHost = { preset: 'same-host' }
  t.equal(isRelayed({ proxies: [required, sameHost] }, xff(INSIDE)), true)
  t.equal(isRelayed({ proxies: [required, sameHost] }, xff(NEIGHBOUR)), false)
  t.equal(
    isRelayed({ proxies: [required, { ...sameHost, edge: true }] }, xff(INSIDE)),
    false,
    'no proxy stands in front of an edge',
  )
  t.equal(
    isRelayed({ proxies: [sameHost, required] }, xff(INSIDE)),
    false,
    'an inner proxy does not stand in front of an outer one',
  )
})

t.test('of several headers, one with a sign is enough', async (t) => {
  const options = { trust: 'loopback', hops: 1, header: ['x-one', 'x-two'] }
  t.equal(isRelayed(options, { 'x-one': INSIDE, 'x-two': INSIDE }), false)
  t.equal(isRelayed(options, { 'x-one': INSIDE, 'x-two': `${NEIGHBOUR}, ${INSIDE}` }), true)
})

t.test('x-real-ip keeps its sign when a list agrees with it', async (t) => {
  const options = { trust: 'loopback', header: ['x-real-ip', 'x-forwarded-for'] }
  t.equal(isRelayed(options, { 'x-real-ip': INSIDE, ...xff(INSIDE) }), false)
  t.equal(isRelayed(options, { 'x-real-ip': `${INSIDE}, ${INSIDE}`, ...xff(INSIDE) }), true)
})

t.test('a request without a client shows no sign', async (t) => {
  t.equal(isRelayed({ trust: 'loopback' }, xff('unknown')), false)
  t.equal(infoFor({}, undefined, xff(OUTSIDE)).relayed, false)
})
