// What a refusal does to a reply. refusal.test.js shows the same from the client's side.
const { EventEmitter } = require('node:events')
const { setImmediate: nextTurn } = require('node:timers/promises')
const t = require('tap')
const { failWith, refuse } = require('../../../dist/lib/fastify/guards/refuse')

const DETAILS = { reason: 'denied', status: 403, item: null }
const REFUSED = Symbol.for('fastify-client-ip.refused')

/** A reply whose answer never goes out, as behind an `onSend` hook that stalls. */
class StalledReply {
  events = []
  log = { error: ({ err }) => this.events.push(err) }
  raw = Object.assign(new EventEmitter(), {
    socket: null,
    statusCode: 200,
    getHeader: () => 'no-store',
    removeHeader: (name) => this.events.push(name),
    destroy: () => this.events.push('destroyed'),
  })
  constructor(raw = {}) {
    this.request = { raw, routeOptions: {} }
  }
  get sent() {
    return this.raw.writableEnded === true
  }
  code = () => this
  type = () => this
  getHeaders = () => ({})
  send = (payload) => this.events.push(payload)
}

const FORBIDDEN = '{"statusCode":403,"error":"Forbidden","message":"Forbidden"}'

t.test('a refusal marks the request, and only that of a hook claims the reply', async (t) => {
  for (const refuser of ['plugin', 'hook']) {
    const reply = new StalledReply()
    refuse(reply, refuser, DETAILS)
    t.strictSame(reply.events, [FORBIDDEN])
    t.strictSame([reply.request.raw[REFUSED], reply.sent], [true, refuser === 'hook'])
  }
})

t.test('an answer that has begun keeps its status', async (t) => {
  const reply = new StalledReply()
  reply.raw.headersSent = true
  refuse(reply, 'plugin', DETAILS)
  t.equal(reply.raw.statusCode, 200)
})

t.test('only a refused upgrade with a socket has it closed afterwards', async (t) => {
  for (const [raw, socket, isClosed] of [
    [{ upgrade: true }, new EventEmitter(), true],
    [{ upgrade: true }, null, false],
    [{ upgrade: false }, new EventEmitter(), false],
    [{}, new EventEmitter(), false],
  ]) {
    const reply = new StalledReply(raw)
    reply.raw.socket = socket
    refuse(reply, 'plugin', DETAILS)
    t.equal(reply.raw.eventNames().length > 0, isClosed)
  }
})

t.test(
  'at the deadline, a silent onRefused gets the default, and a stalled answer ends',
  async (t) => {
    const timersSet = t.capture(globalThis, 'setTimeout', setTimeout)
    const error = new Error('failed')
    const never = () => new Promise(() => {})
    for (const [begin, expected] of [
      [(reply) => refuse(reply, 'hook', DETAILS, never), [FORBIDDEN]],
      [
        (reply) => refuse(reply, 'hook', DETAILS, (_, view) => void view.send('own')),
        ['own', 'destroyed'],
      ],
      [(reply) => refuse(reply, 'hook', DETAILS), [FORBIDDEN, 'destroyed']],
      [(reply) => failWith(reply, error), [error, 'destroyed']],
    ]) {
      const reply = new StalledReply()
      begin(reply)
      const [expire] = timersSet().at(-1).args
      expire()
      t.strictSame(reply.events, expected)
    }
  },
)

t.test('an onRefused that cannot even be started ends the connection', async (t) => {
  const reply = new StalledReply()
  reply.getHeaders = undefined
  refuse(reply, 'plugin', DETAILS, () => {})
  await nextTurn()
  t.strictSame(reply.events, ['destroyed'])
})

t.test("a function's failure is a refusal, or a line in the log if it is too late", async (t) => {
  const reply = new StalledReply()
  failWith(reply, 'text')
  t.strictSame([reply.raw.statusCode, reply.sent, reply.events[0].cause], [500, true, 'text'])
  const ended = new StalledReply()
  ended.raw.writableEnded = true
  failWith(ended, 'text')
  t.strictSame(ended.events, ['text'])
})
