const { once } = require('node:events')
const http2 = require('node:http2')
const https = require('node:https')
const { text } = require('node:stream/consumers')
const { setTimeout: sleep } = require('node:timers/promises')
const t = require('tap')
const { certificate } = require('../helpers/certificate')
const {
  connect,
  exchange,
  freePort,
  rawGet,
  request,
  requestHttp2,
  serve,
  until,
} = require('../helpers/network')
const { startService } = require('../helpers/service')
const { flood } = require('../helpers/slow-clients')

/** One gateway for plain HTTP/1, one for TLS, and `open` for an HTTP/2 stream to the latter. */
async function gateways(t, target) {
  const tls = await certificate(t)
  const [plain, secure] = await Promise.all(
    [{}, { TLS_CERT: tls.certFile, TLS_KEY: tls.keyFile }].map((variables) =>
      startService(t, { GATEWAY_TARGET: target, ...variables }),
    ),
  )
  const session = http2
    .connect(`https://127.0.0.1:${secure.port}`, { ca: tls.cert })
    .on('error', () => {})
  t.teardown(() => session.destroy())
  const open = (method, path = '/', options = {}) =>
    session
      .request({ ':method': method, ':path': path }, { endStream: method === 'GET', ...options })
      .on('error', () => {})
  return { plain, secure, tls, open }
}

const closed = (stream) => new Promise((resolve) => stream.resume().once('close', resolve))
const PART_OF_AN_UPLOAD =
  'POST / HTTP/1.1\r\nHost: test\r\nTransfer-Encoding: chunked\r\n\r\n4\r\npart\r\n'

t.test('an HTTP/2 body needs neither a length nor a type', async (t) => {
  const { url } = await serve(t, (request, response) => request.pipe(response))
  const { open } = await gateways(t, url)
  for (const method of ['POST', 'DELETE']) {
    t.equal(await text(open(method).end('the body')), 'the body', method)
  }
})

t.test('an upload that is cut short does not reach the back end as whole', async (t) => {
  const uploads = []
  const { url } = await serve(t, (request) =>
    uploads.push(
      text(request).then(
        () => 'whole',
        () => 'cut',
      ),
    ),
  )
  const { plain, open } = await gateways(t, url)
  const socket = await connect({ port: plain.port })
  const cancel = new AbortController()
  for (const client of [socket, open('POST', '/', { signal: cancel.signal })]) {
    client.write(PART_OF_AN_UPLOAD)
  }
  await until(() => uploads.length === 2)
  socket.destroy()
  cancel.abort()
  t.strictSame(await Promise.all(uploads), ['cut', 'cut'])
})

t.test('an upload is answered when the back end refuses it early, or is down', async (t) => {
  const { url } = await serve(t, (request, response) => response.writeHead(413).end())
  for (const [target, status] of [
    [url, 413],
    [`http://127.0.0.1:${await freePort()}`, 502],
  ]) {
    const { plain, open } = await gateways(t, target)
    const socket = await connect({ port: plain.port })
    socket.write(PART_OF_AN_UPLOAD)
    await until(() => socket.received !== '' || socket.destroyed)
    t.match(socket.received, `HTTP/1.1 ${status}`)

    const stream = open('POST')
    stream.write('part')
    t.equal((await once(stream, 'response'))[0][':status'], status)
    await closed(stream.end(Buffer.alloc(1_000_000)))
    t.equal(
      stream.rstCode,
      http2.constants.NGHTTP2_NO_ERROR,
      'the rest of the upload does not stall',
    )
  }
})

t.test('an answer that is cut short does not reach the client as whole', async (t) => {
  const { url } = await serve(t, ({ url, socket }) =>
    socket.end(
      `HTTP/1.1 200 OK\r\nETag: "a"\r\nTransfer-Encoding: chunked\r\n\r\n${url === '/part' ? '4\r\npart\r\n' : ''}`,
    ),
  )
  const { plain, open } = await gateways(t, url)
  await t.rejects(request({ port: plain.port, path: '/part' }))
  const stream = open('GET', '/part')
  await closed(stream)
  t.equal(stream.rstCode, http2.constants.NGHTTP2_INTERNAL_ERROR)
  const { status, body, headers } = await request({ port: plain.port, path: '/nothing' })
  t.strictSame([status, body, headers.etag], [502, 'bad gateway', undefined])
})

t.test('a file name in UTF-8 keeps its bytes', async (t) => {
  // The low bytes of these two letters are CR and LF.
  const line = 'content-disposition: attachment; filename="čĊX-Injected: 1"\r\n'
  const { url } = await serve(t, ({ socket }) =>
    socket.end(`HTTP/1.1 200 OK\r\nContent-Length: 2\r\n${line}\r\nok`),
  )
  const { port } = await startService(t, { GATEWAY_TARGET: url })
  t.match(await exchange({ port }, rawGet('/')), line)
})

t.test('odd answers of the back end reach every kind of client', async (t) => {
  const twice = (name, first, second = first) => `200 OK\r\n${name}: ${first}\r\n${name}: ${second}`
  const heads = {
    '/repeated': [twice('X-Content-Type-Options', 'nosniff'), 200],
    '/location': [twice('Location', '/a'), 200],
    '/cookies': [twice('Set-Cookie', 'a=1', 'b=2'), 200],
    '/trailer': ['200 OK\r\nTrailer: x', 200],
    '/per-leg': [
      '200 OK\r\nConnection: x-private\r\nConnection: keep-alive\r\nX-Private: 1\r\nKeep-Alive: timeout=1',
      200,
    ],
    '/not-modified': ['304 Not Modified', 304],
    '/no-content': ['204 No Content', 204],
    '/reset': ['205 Reset Content', 205],
    '/status': ['999 Odd', 502],
  }
  const { url } = await serve(t, ({ url, socket }) =>
    socket.end(
      `HTTP/1.1 ${heads[url][0]}\r\nContent-Length: 2\r\nConnection: close\r\n\r\n${['/not-modified', '/no-content'].includes(url) ? '' : 'ok'}`,
    ),
  )
  const { plain, secure, tls } = await gateways(t, url)
  const overHttp2 = (path) =>
    requestHttp2(`https://127.0.0.1:${secure.port}`, { ':path': path }, { ca: tls.cert })

  for (const [path, [, status]] of Object.entries(heads)) {
    t.equal((await overHttp2(path)).status, status, path)
    const answer = await exchange({ port: plain.port }, `GET ${path} HTTP/1.0\r\n\r\n`)
    t.match(answer, `HTTP/1.1 ${status}`, path)
    t.notMatch(answer, /x-private|keep-alive/i)
  }
  t.strictSame((await overHttp2('/cookies')).headers['set-cookie'], ['a=1', 'b=2'])
})

t.test('long answers do not block one another, and end with their client', async (t) => {
  const streaming = new Set()
  const { url } = await serve(t, (request, response) => {
    streaming.add(response.once('close', () => streaming.delete(response)))
    response.write('part')
  })
  const { port } = await startService(t, { GATEWAY_TARGET: url, RATE_LIMIT: 0 })
  const socket = await connect({ port })
  // More than the library's default pool holds.
  socket.write('GET / HTTP/1.1\r\nHost: test\r\n\r\n'.repeat(130))
  await until(() => streaming.size === 130 && socket.received.includes('part'))
  socket.resetAndDestroy()
  t.ok(await until(() => streaming.size === 0))
})

t.test(
  'a request to the back end ends when its client leaves, and the headers of a stream do not wait for its body',
  async (t) => {
    const waiting = new Set()
    const { url } = await serve(t, ({ url }, response) => {
      waiting.add(response.once('close', () => waiting.delete(response)))
      if (url !== '/silent') {
        response.writeHead(200, { 'content-type': url.slice(1) }).flushHeaders()
      }
    })
    const { plain, open } = await gateways(t, url)
    for (const path of ['/silent', '/text/event-stream', '/application/x-ndjson']) {
      const [socket, stream] = [await connect({ port: plain.port }), open('GET', path)]
      socket.write(rawGet(path))
      if (path !== '/silent') {
        await Promise.all([
          once(stream, 'response'),
          until(() => socket.received.includes(path.slice(1))),
        ])
      }
      await until(() => waiting.size === 2)
      socket.destroy()
      stream.close(http2.constants.NGHTTP2_CANCEL)
      t.ok(await until(() => waiting.size === 0), path)
    }
  },
)

t.test(
  'an answer that has arrived whole is not lost when the back end closes before the client has read it',
  async (t) => {
    const sizes = [40_000, 50_000, 60_000]
    let answered = 0
    const { url } = await serve(t, ({ url }, response) =>
      response.end(Buffer.alloc(Number(url.slice(1))), () =>
        response.req.socket.end(() => answered++),
      ),
    )
    const { secure, tls } = await gateways(t, url)
    const session = http2.connect(`https://127.0.0.1:${secure.port}`, {
      ca: tls.cert,
      settings: { initialWindowSize: 0 },
    })
    t.teardown(() => session.destroy())
    const lengths = Promise.all(
      sizes.map((size) =>
        text(session.request({ ':path': `/${size}` })).then(
          ({ length }) => length,
          ({ code }) => code,
        ),
      ),
    )
    await until(() => answered === sizes.length)
    await sleep(200)
    session.settings({ initialWindowSize: 65_535 })
    t.strictSame(await lengths, sizes)
  },
)

t.test('a back end that holds up an upload gives 504', async (t) => {
  const { url } = await serve(t, () => {})
  const { cert: ca, certFile, keyFile } = await certificate(t)
  const { port, logs } = await startService(t, {
    GATEWAY_TARGET: url,
    TLS_CERT: certFile,
    TLS_KEY: keyFile,
    HEADER_TIMEOUT_MS: 3000,
    REQUEST_TIMEOUT_MS: 3000,
  })
  const session = http2.connect(`https://127.0.0.1:${port}`, { ca }).on('error', () => {})
  const overHttp1 = https.request({ host: '127.0.0.1', port, ca, method: 'POST', agent: false })
  t.teardown(() => [session, overHttp1].forEach((each) => each.destroy()))
  const uploads = [overHttp1, session.request({ ':method': 'POST' })]
  const statuses = await Promise.all(
    uploads.map(
      (upload) =>
        new Promise((resolve) => {
          upload
            .on('error', () => {})
            .on('close', resolve)
            .on('response', (answer) => resolve(answer.statusCode ?? answer[':status']))
          flood(upload)
        }),
    ),
  )
  t.strictSame(statuses, [504, 504])
  t.ok(await until(() => logs().filter(({ msg }) => msg === 'the back end timed out').length === 2))
})
