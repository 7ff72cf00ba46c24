const { randomInt } = require('node:crypto')
const { once } = require('node:events')
const { mkdtempSync, rmSync } = require('node:fs')
const http = require('node:http')
const http2 = require('node:http2')
const https = require('node:https')
const net = require('node:net')
const { tmpdir } = require('node:os')
const { join } = require('node:path')
const { text } = require('node:stream/consumers')
const { setTimeout: sleep } = require('node:timers/promises')

/** One HTTP/1.1 request to loopback; over TLS when `ca` is given. */
async function request({ body, ...options }) {
  const sent = (options.ca ? https : http)
    .request({ host: '127.0.0.1', agent: false, ...options })
    .end(body)
  const [response] = await once(sent, 'response')
  return { status: response.statusCode, headers: response.headers, body: await text(response) }
}

async function requestHttp2(origin, headers, options) {
  const session = http2.connect(origin, options).on('error', () => {})
  try {
    const stream = session.request(headers).end()
    const [response] = await once(stream, 'response')
    return { status: response[':status'], headers: response, body: await text(stream) }
  } finally {
    session.close()
  }
}

/** A raw connection. `socket.closedWith` resolves to all that it received. */
async function connect(options) {
  const socket = net.connect({ host: '127.0.0.1', noDelay: true, ...options }).on('error', () => {})
  socket.received = ''
  socket.on('data', (chunk) => {
    socket.received += chunk
  })
  socket.closedWith = new Promise((resolve) => socket.on('close', () => resolve(socket.received)))
  await once(socket, 'connect')
  return socket
}

async function exchange(options, ...chunks) {
  const socket = await connect(options)
  socket.write(Buffer.concat(chunks.map((chunk) => Buffer.from(chunk))))
  return socket.closedWith
}

const rawGet = (path, ...lines) =>
  [`GET ${path} HTTP/1.1`, 'Host: test', 'Connection: close', ...lines, '', ''].join('\r\n')
const bodyOf = (raw) => raw.slice(raw.indexOf('\r\n\r\n') + 4)

async function serve(t, handler, tls) {
  const server = (tls ? https.createServer(tls, handler) : http.createServer(handler)).listen(
    0,
    '127.0.0.1',
  )
  await once(server, 'listening')
  t.teardown(() => server.close().closeAllConnections())
  const { port } = server.address()
  return { server, port, url: `${tls ? 'https' : 'http'}://127.0.0.1:${port}` }
}

/** Gives `undefined` when the port is in use. */
async function tryListen(port) {
  const server = net.createServer().listen(port, '127.0.0.1')
  try {
    await once(server, 'listening')
    return server
  } catch (error) {
    if (error.code !== 'EADDRINUSE') throw error
  }
}

/**
 * A port that stays free until the test uses it. It lies below the ports that the system hands out
 * to `listen(0)` and to outgoing connections. It is even, and this process holds the next port
 * until it ends, which tells the other test processes that the pair is taken.
 */
async function freePort() {
  for (;;) {
    const port = 20_000 + 2 * randomInt(6000)
    const claim = await tryListen(port + 1)
    claim?.unref()
    const probe = claim && (await tryListen(port))
    if (!probe) continue
    await once(probe.close(), 'close')
    return port
  }
}

/** Short, since a socket's path has a limit of about 100 bytes. */
function tempDir(t) {
  const directory = mkdtempSync(join(tmpdir(), 'client-ip-'))
  t.teardown(() => rmSync(directory, { recursive: true, force: true, maxRetries: 5 }))
  return directory
}

async function until(condition, what = String(condition)) {
  for (const deadline = Date.now() + 30_000; Date.now() < deadline; await sleep(10)) {
    const result = await condition()
    if (result) return result
  }
  throw new Error(`gave up waiting for ${what}`)
}

module.exports = {
  request,
  requestHttp2,
  connect,
  exchange,
  rawGet,
  bodyOf,
  serve,
  freePort,
  tempDir,
  until,
}
