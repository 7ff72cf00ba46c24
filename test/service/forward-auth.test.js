const { once } = require('node:events')
const { readFileSync, writeFileSync } = require('node:fs')
const { METHODS } = require('node:http')
const http2 = require('node:http2')
const { join } = require('node:path')
const t = require('tap')
const { certificate } = require('../helpers/certificate')
const { exchange, rawGet, request, serve, tempDir } = require('../helpers/network')
const { startService } = require('../helpers/service')

const STAFF = '198.51.100.7'
const VISITOR = '198.51.100.200'
const STRANGER = '203.0.113.9'
const statusesIn = (received) => received.match(/(?<=HTTP\/1.1 )\d+/g).map(Number)
const head = (client, ...lines) =>
  ['POST /check HTTP/1.1', 'Host: a', `X-Forwarded-For: ${client}`, ...lines, '', ''].join('\r\n')

async function start(t, variables) {
  const file = join(tempDir(t), 'config.json')
  const policies = { admin: { allow: [STAFF] }, open: { allow: ['0.0.0.0/0'] } }
  writeFileSync(file, JSON.stringify({ policies }))
  const rules = { PRESETS: 'same-host', ALLOW: '198.51.100.0/24', CONFIG: file }
  const { port } = await startService(t, { ...rules, ...variables })
  async function statusOf(method, path, client) {
    const headers = { 'x-forwarded-for': client, 'content-type': 'not a type', 'content-length': 0 }
    return (await request({ port, method, path, headers })).status
  }
  return { port, statusOf }
}

for (const mode of ['alone', 'in a gateway']) {
  async function startInMode(t) {
    if (mode === 'alone') return start(t)
    const backEnd = await serve(t, (_, response) => response.writeHead(418).end())
    return start(t, { GATEWAY_TARGET: backEnd.url })
  }

  t.test(`${mode}, a check answers every method alike`, async (t) => {
    const { statusOf } = await startInMode(t)
    for (const method of METHODS.filter((method) => method !== 'CONNECT')) {
      const statuses = [
        await statusOf(method, '/check', VISITOR),
        await statusOf(method, '/check', STRANGER),
        await statusOf(method, '/check/admin', STAFF),
        await statusOf(method, '/check/admin', VISITOR),
        await statusOf(method, '/check/unknown', STAFF),
      ]
      t.strictSame(statuses, [200, 403, 200, 403, 403], method)
    }
  })

  t.test(`${mode}, a check that announces a body is answered, and is the last`, async (t) => {
    const { port } = await startInMode(t)
    const next = rawGet('/check', `X-Forwarded-For: ${STAFF}`)
    for (const framing of ['Content-Length: 5', 'Transfer-Encoding: chunked']) {
      const received = await exchange({ port }, head(VISITOR, framing))
      t.match(received, /^HTTP\/1.1 200 .*connection: close/is, framing)
    }
    const afterBody = await exchange({ port }, head(STRANGER, 'Content-Length: 2'), 'ab', next)
    t.strictSame(statusesIn(afterBody), [403])
    const afterNone = await exchange({ port }, head(STRANGER, 'Content-Length: 0'), next)
    t.strictSame(statusesIn(afterNone), [403, 200], 'without a body, the connection stays open')
  })
}

t.test('over HTTP/2, a check is answered while its body is still open', async (t) => {
  const { cert: ca, certFile, keyFile } = await certificate(t)
  const { port } = await start(t, { TLS_CERT: certFile, TLS_KEY: keyFile })
  const session = http2.connect(`https://127.0.0.1:${port}`, { ca })
  const check = { ':method': 'PUT', ':path': '/check', 'content-length': 5 }
  const stream = session.request({ ...check, 'x-forwarded-for': VISITOR })
  t.equal((await once(stream, 'response'))[0][':status'], 200)
  session.destroy()
})

t.test('the page that Envoy appends to a documented prefix never picks the policy', async (t) => {
  const manual = readFileSync(join(__dirname, '../../docs/service/forward-auth.md'), 'utf8')
  const [everyone, admin] = manual.match(/(?<=path_prefix: ')[^']+/g)
  const { statusOf } = await start(t)
  for (const page of ['/', '/open', '/admin', '/../open', '/%zz?ip=%', '/a#b', '//healthz', '*']) {
    const statuses = [
      await statusOf('POST', everyone + page, VISITOR),
      await statusOf('POST', everyone + page, STRANGER),
      await statusOf('POST', admin + page, STAFF),
      await statusOf('POST', admin + page, VISITOR),
    ]
    t.strictSame(statuses, [200, 403, 200, 403], page)
    t.equal((await statusOf('POST', `/check${page}`, STRANGER)) === 200, false, 'a bare prefix')
  }
})
