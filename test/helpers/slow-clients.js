// One client for each state in which a connection can linger. Each gives a function that makes it go away.
const http2 = require('node:http2')
const net = require('node:net')
const tls = require('node:tls')

const get = (path) => `GET ${path} HTTP/1.1\r\nHost: test\r\n\r\n`
const UPGRADE =
  'GET /socket HTTP/1.1\r\nHost: test\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n'
const CHUNK = Buffer.alloc(65_536)

function flood(writable) {
  while (writable.write(CHUNK));
  writable.once('drain', () => flood(writable))
}

/** A back end for them: `/large` and `/socket` send as much as they can, `/events` sends a little, and `/quiet` upgrades and never closes. */
function slowClientsBackEnd(server) {
  server.on('request', (request, response) => {
    if (request.url === '/large') flood(response)
    else if (request.url === '/events') {
      response.once(
        'close',
        repeat(response.writeHead(200, { 'content-type': 'text/event-stream' }), () =>
          response.write(':\n\n'),
        ),
      )
    } else {
      request
        .on('error', () => {})
        .resume()
        .on('end', () => response.end('ok'))
    }
  })
  server.on('upgrade', ({ url }, socket) => {
    socket
      .on('error', () => {})
      .unref()
      .write('HTTP/1.1 101 OK\r\nConnection: upgrade\r\nUpgrade: websocket\r\n\r\n')
    if (url === '/socket') flood(socket)
  })
}

function repeat(emitter, action) {
  const timer = setInterval(action, 30)
  return () => {
    clearInterval(timer)
    emitter.destroy()
  }
}

// None of them ever closes its own side, or reads unless it must.
const open = ({ port, ca, localAddress }) =>
  (ca ? tls : net)
    .connect({ host: '127.0.0.1', port, ca, localAddress, allowHalfOpen: true })
    .on('error', () => {})

const http1 = (first, trickle) => (target) => {
  const socket = open(target).pause()
  socket.write(first)
  return repeat(socket, () => trickle && socket.writable && socket.write(trickle))
}

const overHttp2 =
  (settings, start, again = (session) => session.ping(() => {})) =>
  ({ port, ca, localAddress }) => {
    const session = http2
      .connect(`https://127.0.0.1:${port}`, { ca, localAddress, settings })
      .on('error', () => {})
    const stream = start((path, method = 'GET') =>
      session.request({ ':path': path, ':method': method }).on('error', () => {}),
    )
    return repeat(session, () => session.destroyed || session.closed || again(session, stream))
  }

/** Speaks just enough HTTP/2 to ask for a large answer with all the window there is, and then reads nothing from TCP. */
function deafHttp2({ port, ca, localAddress }) {
  const frame = (type, flags, stream, hex) =>
    Buffer.from(
      (hex.length / 2).toString(16).padStart(6, '0') + type + flags + stream.padStart(8, '0') + hex,
      'hex',
    )
  const socket = tls
    .connect({ host: '127.0.0.1', port, ca, localAddress, ALPNProtocols: ['h2'] })
    .on('error', () => {})
    .pause()
  const headers = `82870406${Buffer.from('/large').toString('hex')}010174`
  socket.write(
    Buffer.concat([
      Buffer.from('PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n'),
      frame('04', '00', '0', '00047fffffff'),
      frame('08', '00', '0', '7fff0000'),
      frame('01', '05', '1', headers),
    ]),
  )
  return () => socket.destroy()
}

const HTTP1 = {
  'says nothing': http1(''),
  'sends only blank lines': http1('', '\r\n'),
  'trickles its headers': http1('GET / HTTP/1.1\r\nX-Slow: ', 'x'),
  'trickles its body': http1(
    'POST / HTTP/1.1\r\nHost: test\r\nContent-Length: 900000\r\n\r\n',
    'x',
  ),
  'trickles a body that has been answered': http1(
    'POST /ip HTTP/1.1\r\nHost: test\r\nContent-Length: 900000\r\n\r\n',
    'x',
  ),
  'idles after a request': http1(get('/ip')),
  'sends blank lines after a request': http1(get('/ip'), '\r\n'),
  'trickles the headers of its second request': http1(
    `${get('/ip')}GET / HTTP/1.1\r\nX-Slow: `,
    'x',
  ),
  'does not read its answer': http1(get('/large'), '\r\n'),
  'does not read its WebSocket': http1(UPGRADE, 'x'),
  'ends its side of a WebSocket that the back end keeps open': (target) => {
    const socket = open(target).once('data', () => socket.end())
    socket.write(UPGRADE.replace('/socket', '/quiet'))
    return () => socket.destroy()
  },
}

const HTTP2 = {
  'only pings': overHttp2({}, () => {}),
  'pings after a request': overHttp2({}, (request) => request('/ip').resume()),
  'trickles its body': overHttp2(
    {},
    (request) => request('/', 'POST'),
    (session, stream) => stream.destroyed || stream.closed || stream.write('x'),
  ),
  'has a window of 0': overHttp2({ initialWindowSize: 0 }, (request) => request('/ip')),
  'keeps opening streams with a window of 0': overHttp2(
    { initialWindowSize: 0 },
    () => {},
    (session) => session.request({ ':path': '/healthz' }).on('error', () => {}),
  ),
  'does not read its stream': overHttp2({}, (request) => request('/large')),
  'does not read from TCP': deafHttp2,
}

module.exports = { flood, HTTP1, HTTP2, slowClientsBackEnd }
