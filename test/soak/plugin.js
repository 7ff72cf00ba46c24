/* global gc */
// A million requests over loopback, each from another address, under list swaps and stalled PROXY connections.
const { once } = require('node:events')
const net = require('node:net')
const Fastify = require('fastify')
const t = require('tap')
const clientIp = require('fastify-client-ip')
const { until } = require('../helpers/network')
const { v1, v2Frame } = require('../helpers/proxy-header')

const ROUNDS = 10
const CONNECTIONS_PER_ROUND = 200
const REQUESTS_PER_CONNECTION = 500
const STALLED = 1000
// Five bytes kept for each request would exceed it.
const MAX_GROWTH_BYTES = 4 * 2 ** 20

/** The two lists of a swap share nothing, so a request that saw a mixture or a stale list would be answered wrongly. */
const banned = (parity) => (parity === 0 ? '32.0.0.0/4' : '2001:db8::/32')
const clientOf = (number) =>
  number % 2 === 0
    ? `32.${(number >> 16) & 255}.${(number >> 8) & 255}.${number & 255}`
    : `2001:db8::${((number >> 15) + 1).toString(16)}:${(number & 0x7fff).toString(16)}`

const open = (port) => net.connect({ host: '127.0.0.1', port }).on('error', () => {})

/** Pipelines one connection's requests, and gives the number of wrong answers. */
async function wrongAnswers(port, first, bannedParity) {
  const numbers = Array.from({ length: REQUESTS_PER_CONNECTION }, (_, index) => first + index)
  const socket = open(port).setEncoding('latin1')
  socket.write(
    v1('10.0.0.1') +
      numbers
        .map(
          (number) =>
            `GET / HTTP/1.1\r\nHost: test\r\nX-Forwarded-For: 10.9.9.9, ${clientOf(number)}\r\n${number === numbers.at(-1) ? 'Connection: close\r\n' : ''}\r\n`,
        )
        .join(''),
  )
  const answers = (await socket.toArray()).join('').split('HTTP/1.1 ').slice(1)
  return numbers.filter(
    (number, index) =>
      !(number % 2 === bannedParity
        ? answers[index]?.startsWith('403')
        : answers[index]?.endsWith(`\r\n\r\n${clientOf(number)}`)),
  ).length
}

function memoryInUse() {
  gc()
  gc()
  const { heapUsed, external } = process.memoryUsage()
  return heapUsed + external
}

t.setTimeout(0)
t.test('soak', { timeout: 0 }, async (t) => {
  const app = Fastify()
  t.teardown(() => app.close())
  await app.register(clientIp, {
    trust: '10.0.0.1',
    proxyProtocol: { trust: 'loopback', timeout: 2000 },
    ranges: { banned: [] },
    filter: { deny: 'banned', status: 403 },
  })
  app.get('/', async ({ clientIpKey, clientIpInfo }) =>
    clientIpKey === 'unresolved' ? '' : clientIpInfo.ip,
  )
  await app.ready()
  app.server.listen({ host: '127.0.0.1', port: 0, backlog: 2 * STALLED })
  await once(app.server, 'listening')
  const { port } = app.server.address()
  const unfinishedHeader = v2Frame(0x21, 0x11, Buffer.alloc(60_000)).subarray(0, 50_000)

  let sent = 0
  let wrong = 0
  const memory = []
  for (let round = 0; round < ROUNDS; round++) {
    let dropped = 0
    for (let count = 0; count < STALLED; count++) {
      open(port)
        .resume()
        .on('close', () => dropped++)
        .write(count % 2 === 0 ? '' : unfinishedHeader)
    }
    for (
      let connection = 0;
      connection < CONNECTIONS_PER_ROUND;
      connection++, sent += REQUESTS_PER_CONNECTION
    ) {
      app.ipRanges.set('banned', banned(connection % 2))
      wrong += await wrongAnswers(port, sent, connection % 2)
    }
    await until(() => dropped === STALLED)
    memory.push(memoryInUse())
  }

  t.comment(
    `MiB after each round: ${memory.map((bytes) => (bytes / 2 ** 20).toFixed(1)).join(' ')}`,
  )
  t.equal(wrong, 0, `no wrong answer in ${sent} requests`)
  t.ok(memory.at(-1) - memory[0] < MAX_GROWTH_BYTES, 'memory is flat')
})
