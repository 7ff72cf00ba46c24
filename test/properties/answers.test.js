// The gateway's parser of answers, against Node's own HTTP client, and then the whole gateway.
const assert = require('node:assert/strict')
const http = require('node:http')
const { Duplex } = require('node:stream')
const { setTimeout: sleep } = require('node:timers/promises')
const fc = require('fast-check')
const { AnswerParser } = require('../../service/dist/gateway/client/answer-parser')
const { exchange, serve } = require('../helpers/network')
const { startService } = require('../helpers/service')
const { check, checkOnce, sampleOf, withTeardown } = require('./check')

const CHUNKED = 'Transfer-Encoding: chunked\r\n\r\n'
const DAMAGE = ['', '\r', '\n', '\r\n', ' ', '\t', '\0', '\xa0', ':', ';', ',', '0', '1', 'f', '-']
const EXTRA_LINES = ['Content-Length: 1\r\n', 'Transfer-Encoding: chunked\r\n']
// RFC 9112 allows a tab after a length, and blanks in a chunk's size line.
const BLANKS_THAT_NODE_REFUSES = /length:[ \t]*\d+ *\t|\n[\da-f]+(?:;[^\r]*)?[ \t]/i
const FRAMING_ERROR = /content-length|transfer-encoding/i

const chunk = (text) => `${text.length.toString(16)}\r\n${text}\r\n`
const content = fc.constantFrom('a', 'some more text', '0\r\n\r\n', 'HTTP/1.1 200 OK\r\n\r\n')
const framedBody = fc.oneof(
  content.map((text) => `Content-Length: ${text.length}\r\n\r\n${text}`),
  content.map((text) => `\r\n${text}`),
  fc
    .tuple(fc.array(content, { maxLength: 3 }), fc.constantFrom('0', '0;a="b";c', '0\r\nX-Sum: 1'))
    .map(([texts, last]) => `${CHUNKED}${texts.map(chunk).join('')}${last}\r\n\r\n`),
)
const answer = fc
  .tuple(
    fc.constantFrom('', 'HTTP/1.1 100 Continue\r\n\r\n', 'HTTP/1.1 103 Hints\r\nLink: </>\r\n\r\n'),
    fc.constantFrom('200 OK', '404 ', '500', '204 No Content', '304 Not Modified'),
    fc.constantFrom('', 'Connection: close\r\n', 'X-A: 1\r\nx-a:\t2 \r\n', 'X-B: \xc3\xa0\r\n'),
    framedBody,
  )
  .map(([interim, status, fields, body]) => `${interim}HTTP/1.1 ${status}\r\n${fields}${body}`)
const position = fc.noBias(fc.nat(10_000))
const edit = fc.tuple(position, fc.nat(2), fc.constantFrom(...DAMAGE, ...EXTRA_LINES))
const method = fc.constantFrom('GET', 'GET', 'HEAD')
const cuts = fc.array(position, { maxLength: 8 })

function damaged(text, [place, removed, inserted]) {
  const at = place % text.length
  return text.slice(0, at) + inserted + text.slice(at + removed)
}

/** Node refuses bare LF in a head, so it gets each head with CRLF, and the body as it is. */
function withStrictHeads(text) {
  const [head] = /^.*?\n\r?\n/s.exec(text) ?? ['']
  const rest = text.slice(head.length)
  const isInterim = /^HTTP\/1\.[01] 1/.test(head)
  return head.replace(/\r?\n/g, '\r\n') + (isInterim ? withStrictHeads(rest) : rest)
}

/** What we read before the connection closes, or undefined if we refuse it. */
function readByUs(text, method, places = []) {
  const read = { body: '' }
  const parser = new AnswerParser(
    {
      onInterim() {},
      onHead: (status, headers) => Object.assign(read, { status, headers }),
      onBody: (bytes) => (read.body += bytes.toString('latin1')),
    },
    method === 'HEAD',
  )
  const starts = [0, ...places.map((place) => place % text.length).sort((a, b) => a - b)]
  try {
    starts.forEach((at, i) => parser.read(Buffer.from(text.slice(at, starts[i + 1]), 'latin1')))
  } catch {
    return undefined
  }
  if (parser.part !== 'done' && parser.part !== 'body-until-close') return undefined
  const fields = Object.entries(read.headers).map(([name, value]) => [name, [value].flat()])
  return { ...read, headers: Object.fromEntries(fields) }
}

/** What Node reads, or the error with which it refuses. */
function readByNode(text, method) {
  const socket = new Duplex({ read() {}, write: (_bytes, _encoding, done) => done() })
  return new Promise((resolve) => {
    let response
    let failure
    let body = ''
    const request = http.request({ method, createConnection: () => socket }, (received) => {
      response = received.on('data', (bytes) => (body += bytes.toString('latin1')))
    })
    request.on('error', (error) => (failure = error))
    request.on('close', () =>
      setImmediate(() => {
        if (!response?.complete) return resolve(failure ?? new Error('the answer is cut'))
        resolve({ body, status: response.statusCode, headers: { ...response.headersDistinct } })
      }),
    )
    request.end()
    setImmediate(() => {
      socket.push(text, 'latin1')
      setImmediate(() => socket.push(null))
    })
  })
}

check('a sound answer is read as Node reads it', 200, [answer, method, cuts], async (...given) => {
  assert.deepEqual(readByUs(...given), await readByNode(...given))
})

check(
  'a damaged answer is refused, or read as Node reads it, in whatever pieces it comes',
  3000,
  [answer, fc.array(edit, { minLength: 1, maxLength: 2 }), method, cuts],
  async (sound, edits, method, places) => {
    const text = edits.reduce(damaged, sound)
    const ours = readByUs(text, method)
    assert.deepEqual(readByUs(text, method, places), ours)
    // A 205 may have no body, so we drop one that Node would read.
    if (ours === undefined || ours.status === 205) return
    // Node takes a tab after "chunked" for a part of the coding's name, against RFC 9112.
    if (/chunked *\t/.test(text)) return
    const theirs = await readByNode(withStrictHeads(text), method)
    // We deliver an answer that has no body whatever its framing headers say, less a doubtful length.
    if (method === 'HEAD' || ours.status === 204 || ours.status === 304) {
      assert.equal(ours.body, '')
      if (theirs instanceof Error && FRAMING_ERROR.test(theirs.message)) return
      const isDoubtful = ours.headers['content-length'] === undefined
      if (isDoubtful) delete theirs.headers?.['content-length']
    }
    if (theirs instanceof Error && BLANKS_THAT_NODE_REFUSES.test(text)) return
    // Node expects the connection to close after an interim answer in HTTP/1.0.
    if (theirs instanceof Error && text.startsWith('HTTP/1.0 1')) return
    assert.deepEqual(ours, theirs)
  },
)

checkOnce('an open quote in a chunk extension, or a length in a trailer, is refused', () => {
  for (const last of ['0;a="b', '0;', '0\r\nContent-Length: 1']) {
    assert.equal(readByUs(`HTTP/1.1 200 OK\r\n${CHUNKED}${last}\r\n\r\n`, 'GET'), undefined)
  }
})

checkOnce('an interim answer with a malformed length is refused', () => {
  const text = 'HTTP/1.1 103 Hints\r\nContent-Length: 1;\r\n\r\nHTTP/1.1 200 OK\r\n\r\n'
  assert.equal(readByUs(text, 'GET'), undefined)
})

const ORDINARY_OFFER =
  'Connection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\nHTTP2-Settings: AA\r\n'
const CUT_ANSWERS = {
  'short of its length': 'HTTP/1.1 200 OK\r\nContent-Length: 99\r\n\r\npart',
  'short of its last chunk': `HTTP/1.1 200 OK\r\n${CHUNKED}${chunk('part')}`,
}
const pipelined = fc.record({
  kind: fc.constantFrom('whole', 'whole', 'whole', ...Object.keys(CUT_ANSWERS)),
  delay: fc.constantFrom(0, 30),
  offer: fc.constantFrom('', '', '', ORDINARY_OFFER),
})

/** Answers `/<index>` as `requests` say, each on a connection of its own. */
function serveAsTold(t, requestsNow) {
  return serve(t, ({ url, socket }) => {
    const { kind, delay } = requestsNow()[url.slice(1)]
    const whole = `HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: 9\r\n\r\nwhole ${url}.`
    setTimeout(() => socket.end(CUT_ANSWERS[kind] ?? whole), delay)
  })
}

check(
  'pipelined requests are answered in order, up to a cut or an upgrade, where the connection closes',
  1,
  [sampleOf(fc.array(pipelined, { minLength: 1, maxLength: 4 }), 40)],
  (pipelines) =>
    withTeardown(async (t) => {
      let requests
      const backEnd = await serveAsTold(t, () => requests)
      const { port } = await startService(t, { GATEWAY_TARGET: backEnd.url, RATE_LIMIT: 0 })
      for (const pipeline of pipelines) {
        requests = [...pipeline, { kind: 'whole', delay: 0, offer: 'Connection: close\r\n' }]
        const text = requests.map(
          ({ offer }, at) => `GET /${at} HTTP/1.1\r\nHost: a\r\n${offer}\r\n`,
        )
        const giveUp = sleep(10_000, 'it hangs', { ref: false })
        const received = await Promise.race([exchange({ port }, text.join('')), giveUp])

        const last = requests.findIndex(({ kind, offer }) => kind !== 'whole' || offer !== '')
        const expected = requests
          .slice(0, last + 1)
          .flatMap(({ kind }, at) => (kind === 'whole' ? `whole /${at}.` : []))
        const story = JSON.stringify({ pipeline, received })
        assert.notEqual(received, 'it hangs', story)
        assert.deepEqual(received.match(/whole \/\d\./g) ?? [], expected, story)
      }
    }),
)
