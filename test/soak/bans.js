// Three processes ban and unban, while Redis is killed and restarted and connections are cut.
const { fork } = require('node:child_process')
const { once } = require('node:events')
const { join } = require('node:path')
const { setTimeout: sleep } = require('node:timers/promises')
const t = require('tap')
const { until } = require('../helpers/network')
const { ENTRIES, startNode } = require('../proxies/redis-servers')

const PAUSE_MS = 800

async function ask(child, question) {
  child.send(question)
  return (await once(child, 'message'))[0]
}

t.setTimeout(0)
t.test('soak of a list in Redis', { timeout: 0 }, async (t) => {
  const redis = await startNode(t)
  const { admin } = redis
  const children = [0, 1, 2].map(() => fork(join(__dirname, 'banner.js'), [redis.port]))
  t.teardown(() => children.forEach((child) => child.kill('SIGKILL')))
  await Promise.all(children.map((child) => once(child, 'message')))
  const askAll = (question) => Promise.all(children.map((child) => ask(child, question)))

  // Each start has a new directory, so Redis comes back empty.
  const restart = () => redis.kill().then(redis.restart)
  const cut = (type) => () => admin.client('KILL', 'TYPE', type)
  const faults = [cut('pubsub'), restart, cut('normal')]

  for (let round = 0; round < 6; round++) {
    await askAll('start')
    for (let step = 0; step < faults.length; step++) {
      await sleep(PAUSE_MS)
      await faults[(round + step) % faults.length]()
    }
    await sleep(PAUSE_MS)
    const counts = await askAll('stop')
    t.ok(
      counts.every(({ stored }) => stored > 0),
      JSON.stringify(counts),
    )

    // The wait is over before the scan at intervals could hide a change that was lost.
    const deadline = Date.now() + 8000
    let copies, stored
    await until(async () => {
      stored = (await admin.zrangebyscore(ENTRIES, Date.now(), 'inf')).sort()
      copies = await askAll('entries')
      return copies.every((copy) => String(copy) === String(stored)) || Date.now() > deadline
    })
    t.ok(stored.length > 0)
    t.same(copies, [stored, stored, stored], `round ${round}: ${stored.length} entries`)
  }
})
