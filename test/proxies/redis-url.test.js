// A shared list that is given a URL in place of a client.
const { execFile } = require('node:child_process')
const { join } = require('node:path')
const { inspect, promisify } = require('node:util')
const t = require('tap')
const { buildApp, from, startupError } = require('../helpers/app')
const { freePort, until } = require('../helpers/network')
const { ENTRIES, clientOf, sharing, startNode } = require('./redis-servers')

const A = '203.0.113.1'
const SECRET = 'hunter2'
const failure = (redis, more) => startupError({ ranges: { banned: { redis, ...more } } })
const everythingIn = (value) => inspect(value, { depth: null, showHidden: true })

t.test('a URL shares a list, and its connections close with the server', async (t) => {
  const password = `${SECRET}@/#%`
  const { port } = await startNode(t, ['--requirepass', password])
  const admin = clientOf(t, { port, password, db: 2 })
  const url = `redis://:${encodeURIComponent(password)}@127.0.0.1:${port}/2`
  const [one, other] = [await sharing(t, url), await sharing(t, url)]
  await one.ipRanges.add('banned', A)
  await until(() => other.ipRanges.status()[0].size === 1)
  t.same(await admin.zrange(ENTRIES, 0, -1), [A])
  await Promise.all([one.close(), other.close()])
  const isOurs = (line) => line.includes('db=2')
  await until(async () => (await admin.client('LIST')).split('\n').filter(isOurs).length === 1)
  t.match(await failure(url.replace(/2$/, '99')), { message: 'DB index is out of range' })
})

t.test('the password is never shown', async (t) => {
  const locked = await startNode(t, ['--requirepass', 'another'])
  // Redis repeats the arguments of a command that it does not know.
  const noLogin = ['AUTH', 'HELLO'].flatMap((command) => ['--rename-command', command, ''])
  const echoing = await startNode(t, noLogin)
  for (const [port, reason] of [
    [await freePort(), 'ECONNREFUSED'],
    [locked.port, 'WRONGPASS'],
    [echoing.port, 'unknown command'],
  ]) {
    const redis = `redis://:${SECRET}@127.0.0.1:${port}`
    const error = await failure(redis)
    t.match(error, { code: 'FST_CLIENT_IP_SOURCE_FAILED', message: reason })
    const app = await buildApp(t, {
      ranges: { banned: { redis, optional: true } },
      explain: true,
    })
    const page = await from(app, '127.0.0.1', '/ip/explain', { accept: 'text/html' })
    t.match(page.body, 'banned')
    const rejections = [
      await app.ipRanges.add('banned', A).catch((error) => error),
      await app.ipRanges.reload('banned').catch((error) => error),
    ]
    const shown = [error, rejections, app.logs, app.ipRanges.status()]
    t.notMatch(everythingIn(shown) + page.body, SECRET, reason)
  }
})

t.test('a wrong URL is refused, and not quoted', async (t) => {
  for (const wrong of [
    '',
    `:${SECRET}@127.0.0.1`,
    `http://:${SECRET}@127.0.0.1`,
    `redis://:${SECRET}@`,
    `redis://:${SECRET}%@127.0.0.1:1`,
    `redis://127.0.0.1:1#${SECRET}@127.0.0.1`,
    `redis://127.0.0.1:1/${SECRET}@127.0.0.1`,
    `redis://127.0.0.1:1?password=${SECRET}`,
  ]) {
    const error = await failure(wrong)
    t.match(error, { code: 'FST_CLIENT_IP_INVALID_OPTION', option: 'ranges.banned.redis' })
    t.notMatch(everythingIn(error), SECRET)
  }
  for (const mistake of [{ optional: 'yes' }, { timeout: 1 }, { colour: 'red' }]) {
    const error = await failure(`redis://:${SECRET}@127.0.0.1:1`, mistake)
    t.match(error.code, 'FST_CLIENT_IP_')
    t.notMatch(everythingIn(error), SECRET)
  }
})

t.test('the error for a client of node-redis says to give the URL', async (t) => {
  t.match(await failure({ duplicate() {}, sendCommand() {}, isOpen: true }), {
    code: 'FST_CLIENT_IP_INVALID_OPTION',
    message: /node-redis, give the URL/,
  })
})

t.test('only a URL needs ioredis', async (t) => {
  const program = `
    const Module = require('node:module')
    const load = Module._load
    Module._load = (name, ...rest) => load(name === 'ioredis' ? './not-installed' : name, ...rest)
    const { startupError } = require('./test/helpers/app')
    for (const banned of [[], { redis: {} }, { redis: 'redis://127.0.0.1:1', optional: true }]) {
      startupError({ ranges: { banned } }).then((error) => console.log(error?.code, error?.problem))
    }`
  const cwd = join(__dirname, '../..')
  const { stdout } = await promisify(execFile)(process.execPath, ['-e', program], { cwd })
  t.match(stdout, /^FST_CLIENT_IP_MISSING_DEPENDENCY .*npm install ioredis$/m)
  t.match(stdout, /^FST_CLIENT_IP_INVALID_OPTION /m)
  t.match(stdout, /^undefined undefined$/m)
})
