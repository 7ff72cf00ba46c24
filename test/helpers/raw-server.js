const { once } = require('node:events')
const net = require('node:net')
const { TLSSocket } = require('node:tls')

/**
 * A server that sends exactly the bytes of `answer(requestText)`, which gives `{ bytes, ending }`.
 * The ending is a 'close', a 'reset' that arrives with the bytes, or a 'late reset'.
 */
async function serveRaw(t, answer, tls) {
  const server = net.createServer((raw) => {
    const socket = tls ? new TLSSocket(raw, { ...tls, isServer: true }) : raw
    const endings = {
      close: () => socket.end(),
      reset: () => raw.resetAndDestroy(),
      'late reset': () => setTimeout(() => raw.resetAndDestroy(), 2),
    }
    raw.on('error', () => {})
    socket.on('error', () => {})
    socket.once('data', (request) => {
      const { bytes, ending } = answer(String(request))
      socket.write(bytes, endings[ending])
    })
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  t.teardown(() => server.close())
  return `${tls ? 'https' : 'http'}://127.0.0.1:${server.address().port}`
}

const join = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part)))
const head = (...lines) => ['HTTP/1.1 200 OK', ...lines, '', ''].join('\r\n')
const chunk = (bytes) => join(`${bytes.length.toString(16)}\r\n`, bytes, '\r\n')

/** Each gives a whole response, from a body and further header lines. */
const FRAMINGS = {
  length: (body, ...lines) => join(head(`content-length: ${body.length}`, ...lines), body),
  chunked: (body, ...lines) =>
    join(
      head('transfer-encoding: chunked', ...lines),
      chunk(body.slice(0, body.length >> 1)),
      chunk(body.slice(body.length >> 1)),
      '0\r\n\r\n',
    ),
  none: (body, ...lines) => join(head(...lines), body),
}

module.exports = { serveRaw, FRAMINGS }
