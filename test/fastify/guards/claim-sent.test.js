// The claim that a reply is sent, and what stands in for Fastify while it holds.
const { EventEmitter } = require('node:events')
const t = require('tap')
const claims = require('../../../dist/lib/fastify/guards/claim-sent')

const { claimSent, endClaimedReply, isReallySent, keepDeadline, sendRefusal } = claims

/** The few members of a reply that the claim touches. The other tests here use Fastify's own. */
class Reply {
  calls = []
  statusCode = 404
  request = { routeOptions: {} }
  raw = Object.assign(new EventEmitter(), {
    writeHead: (status) => ({ end: () => this.calls.push(status) }),
    destroy: (error) => this.calls.push(error),
  })
  get sent() {
    return this.raw.writableEnded === true
  }
  send() {
    this.calls.push(this)
    this.sentDuringSend = this.sent
  }
}

function claimed() {
  const reply = new Reply()
  claimSent(reply)
  return reply
}

t.test('the claim is lifted only while the refusal is sent', async (t) => {
  const reply = claimed()
  t.strictSame([reply.sent, isReallySent(reply)], [true, false])
  sendRefusal(reply, 'body')
  t.strictSame([reply.sentDuringSend, reply.sent], [false, true])
  t.ok(delete reply.sent, 'other code may still redefine it')
})

t.test('an error goes to a stand-in, which tells the truth', async (t) => {
  const reply = claimed()
  sendRefusal(reply, new Error('failed'))
  const [standIn] = reply.calls
  t.strictSame([standIn.sent, reply.sent], [false, true])
  reply.raw.writableEnded = true
  t.equal(standIn.sent, true)
})

t.test('a claimed reply that fails ends with a status that is no yes', async (t) => {
  const error = new Error('failed')
  for (const [reply, statusCode, headersSent, expected] of [
    [claimed(), 399, false, [500]],
    [claimed(), 400, false, [400]],
    [claimed(), 404, true, [error]],
    [new Reply(), 404, false, []],
  ]) {
    reply.statusCode = statusCode
    reply.raw.headersSent = headersSent
    endClaimedReply(null, reply, error, () => reply.calls.push('done'))
    t.strictSame(reply.calls, [...expected, 'done'])
  }
})

t.test(
  'the deadline holds only for a reply that has not begun, and keeps nothing alive',
  async (t) => {
    const timersSet = t.capture(globalThis, 'setTimeout', setTimeout)
    const cleared = t.capture(globalThis, 'clearTimeout', clearTimeout)
    for (const [state, handlerTimeout, isOverdue] of [
      [{}, 0, true],
      [{ headersSent: true }, 5000, false],
      [{ writableEnded: true }, 5000, false],
    ]) {
      const reply = claimed()
      const onOverdue = t.captureFn(() => {})
      reply.request.routeOptions = { handlerTimeout }
      keepDeadline(reply, onOverdue)
      const { args, returned: timer } = timersSet().at(-1)
      const [expire, delay] = args
      t.strictSame([delay, timer.hasRef()], [handlerTimeout || 60_000, false])
      Object.assign(reply.raw, state)
      expire()
      t.equal(onOverdue.calls.length, Number(isOverdue))
      reply.raw.emit('close')
      t.ok(cleared.args().some(([each]) => each === timer))
    }
    const ended = claimed()
    ended.raw.writableEnded = true
    keepDeadline(ended, t.fail)
    t.equal(ended.raw.listenerCount('close'), 0)
  },
)
