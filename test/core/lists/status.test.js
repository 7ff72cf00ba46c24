const dns = require('node:dns/promises')
const { renameSync, writeFileSync } = require('node:fs')
const { join } = require('node:path')
const t = require('tap')
const { readList } = require('../../../dist/lib/core/lists/formats/range-file')
const { buildApp, from, INSIDE, OUTSIDE } = require('../../helpers/app')
const { tempDir, until } = require('../../helpers/network')

const statusOf = (app, index = 0) => app.ipRanges.status()[index]
const changes = (app) =>
  app.logs.filter((line) => 'sizeBefore' in line).map(({ sizeBefore, size }) => [sizeBefore, size])

/** Waits for a load that began after now. */
async function reloaded(app) {
  for (let load = 0; load < 2; load++) {
    const now = Date.now()
    await until(() => statusOf(app).loadedAt > now)
  }
}

t.test('a file changes when its ranges do, not when its bytes do', async (t) => {
  const file = join(tempDir(t), 'list')
  const write = (content) => {
    writeFileSync(`${file}.new`, content)
    renameSync(`${file}.new`, file)
  }
  const content = `${OUTSIDE}\n2001:db8::1\n`
  write(content)
  const app = await buildApp(t, { ranges: { list: { file, refresh: 1 } }, explain: true })
  const { changedAt, readAs } = statusOf(app)
  t.type(changedAt, Date)
  t.equal(readAs, (await readList(Buffer.from(content))).readAs)

  write(`# sorted anew\n2001:db8::1\n${OUTSIDE}\n`)
  await reloaded(app)
  t.strictSame([statusOf(app).changedAt, changes(app)], [changedAt, []])
  write(`${OUTSIDE}\n2001:db8::2\n`)
  await reloaded(app)
  t.ok(statusOf(app).changedAt > changedAt)
  t.strictSame(changes(app), [[2, 2]])

  const { body } = await from(app, INSIDE, '/ip/explain?format=html')
  t.match(body, /last changed \d{4}-\d\d-\d\d \d\d:\d\d UTC, read as \w/)
})

t.test('a host name changes when its addresses do', async (t) => {
  const records = [{ address: OUTSIDE }, { address: '192.0.2.1' }]
  t.capture(dns, 'lookup', async () => records.reverse())
  const app = await buildApp(t, { ranges: { list: { hostname: 'proxy', refresh: 1 } } })
  const { changedAt } = statusOf(app)
  await reloaded(app)
  t.hasStrict(statusOf(app), { changedAt, readAs: 'host name' })
  records.pop()
  await reloaded(app)
  t.strictSame(changes(app), [[2, 1]])
})

t.test('set changes a list, and those that name it, only with other ranges', async (t) => {
  const app = await buildApp(t, { ranges: { inner: OUTSIDE, outer: 'inner', fastly: INSIDE } })
  const times = () => app.ipRanges.status().map(({ changedAt }) => changedAt)
  const before = times()
  await until(() => Date.now() > Math.max(...before))
  app.ipRanges.set('inner', [`${OUTSIDE}/32`])
  t.strictSame([times(), changes(app)], [before, []])
  app.ipRanges.set('inner', [])
  t.strictSame(
    times().map((time, index) => time > before[index]),
    [true, true, false],
  )
  t.strictSame(changes(app), [[1, 0]])
  t.strictSame(
    app.ipRanges.status().map(({ readAs }) => readAs),
    [null, null, null],
  )
})

t.test('readAs follows what is in force', async (t) => {
  const file = join(tempDir(t), 'missing')
  const app = await buildApp(t, { ranges: { cloudflare: { file } } })
  t.equal(statusOf(app).readAs, 'bundled copy')
  app.ipRanges.set('cloudflare', OUTSIDE)
  t.equal(statusOf(app).readAs, null)
})
