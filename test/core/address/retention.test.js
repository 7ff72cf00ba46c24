const { getHeapStatistics, setFlagsFromString } = require('node:v8')
const { runInNewContext } = require('node:vm')
const t = require('tap')
const { createResolver } = require('fastify-client-ip')

setFlagsFromString('--expose-gc')
const collect = runInNewContext('gc')

function heapInUse() {
  collect()
  return getHeapStatistics().used_heap_size
}

t.test('an address that is kept as a key does not keep its header alive', async (t) => {
  const { ip } = createResolver({ trust: 'loopback' })
  const before = heapInUse()
  const keys = Array.from({ length: 2000 }, (_, index) =>
    ip({
      socket: { remoteAddress: '127.0.0.1' },
      headers: { 'x-forwarded-for': `${'x'.repeat(16_000)}, 2001:db8:1:2::${index + 1}` },
    }),
  )
  t.ok(heapInUse() - before < 4_000_000, 'the headers would be 32 MB')
  t.equal(keys[41], '2001:db8:1:2::42')
})
