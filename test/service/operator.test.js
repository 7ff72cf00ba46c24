const { writeFileSync } = require('node:fs')
const { join } = require('node:path')
const t = require('tap')
const { readCommandLine, UsageError } = require('../../service/dist/commands/arguments')
const { readConfig } = require('../../service/dist/config/config')
const { createRedis } = require('../../service/dist/redis/client')
const { freePort, request, serve, tempDir } = require('../helpers/network')
const { launch, ROOT, serviceEnvironment } = require('../helpers/programs')
const { startService, startupFailure } = require('../helpers/service')

const CLIENT = '203.0.113.7'

function fileWith(t, text) {
  const path = join(tempDir(t), 'file')
  writeFileSync(path, text)
  return path
}

const warningsOf = (service) => service.logs().filter(({ level }) => level === 40)

t.test('a trusted proxy that names no client is refused', async (t) => {
  const backEnd = await serve(t, (_request, response) => response.end())
  const gateway = { GATEWAY_TARGET: backEnd.url }
  const CONFIG = fileWith(t, `policies: { admin: { deny: ${CLIENT} } }`)
  for (const [variables, path, status] of [
    [{}, '/check', 403],
    [{ DENY: CLIENT }, '/check', 403],
    [{ HOPS: 1 }, '/check', 403],
    [{ CONFIG }, '/check/admin', 403],
    [{ ...gateway, DENY: CLIENT }, '/page', 403],
    [{ ...gateway, DENY_FILE: fileWith(t, `${CLIENT}\n`) }, '/page', 403],
    [gateway, '/page', 200],
    [{ DENY: CLIENT }, '/ip', 200],
    [{ ...gateway, DENY: CLIENT }, '/healthz', 200],
    [{ TRUSTED_PROXIES: '' }, '/check', 200],
  ]) {
    const service = await startService(t, { TRUSTED_PROXIES: '127.0.0.1', ...variables })
    const ask = (headers) => request({ port: service.port, path, headers })
    const label = `${path} with ${Object.keys(variables)}`
    t.equal((await ask()).status, status, label)
    if (status === 200) continue
    await ask()
    t.equal(warningsOf(service).filter(({ msg }) => /did not name/.test(msg)).length, 1, 'advice')
    for (const client of ['198.51.100.1', '127.0.0.1']) {
      t.equal((await ask({ 'x-forwarded-for': client })).status, 200, `${label}, for ${client}`)
    }
  }
})

t.test('a near miss of a variable that restricts stops start-up', async (t) => {
  for (const [slip, intended] of Object.entries({
    ALOW: 'ALLOW',
    allow: 'ALLOW',
    ALLOWED_IPS: 'ALLOW',
    DNEY: 'DENY',
    BLACKLIST: 'DENY',
    DENYFILE: 'DENY_FILE',
    CONFIG_FILE: 'CONFIG',
    METRIC_ALLOW: 'METRICS_ALLOW',
  })) {
    const expected = new RegExp(`^ECHOIP_${intended}: ECHOIP_${slip} `)
    t.match(await startupFailure({ [slip]: CLIENT }), expected)
  }
})

t.test("an empty list and Kubernetes's variables draw warnings", async (t) => {
  const service = await startService(t, {
    ALLOW: '',
    METRICS_PORT: 'tcp://10.0.0.1:80',
    ALLOW_SERVICE_HOST: '10.0.0.1',
  })
  t.match(warningsOf(service), [
    { variable: 'ECHOIP_ALLOW', msg: /restricts nothing/ },
    { variable: 'ECHOIP_METRICS_PORT', msg: /Kubernetes/ },
    { variable: 'ECHOIP_ALLOW_SERVICE_HOST', msg: /unknown/ },
  ])
  t.equal(readConfig({ ECHOIP_PORT: 'tcp://10.0.0.1:80' }).PORT, 8080)
})

t.test('advice on presets is in the spelling of the service', async (t) => {
  t.match(await startupFailure({ PRESETS: 'nginx' }), /=same-host.*ECHOIP_PRESETS=container:nginx/)
  t.match(await startupFailure({ PRESETS: '10.0.0.1' }), 'ECHOIP_TRUSTED_PROXIES')
  for (const PRESETS of ['nginx', 'docker', 'localhost', '10.0.0.1']) {
    t.notMatch(await startupFailure({ PRESETS }), 'proxies: [')
  }
})

t.test('secrets come from files', async (t) => {
  const value = 'redis://127.0.0.1:1'
  const [file, empty] = [fileWith(t, `${value}\n`), fileWith(t, '\n')]
  for (const name of ['SECRET', 'EXPLAIN_TOKEN', 'REDIS_URL']) {
    const variable = `ECHOIP_${name}_FILE`
    const read = (path, others) =>
      readConfig({
        ECHOIP_SECRET_HEADER: name === 'SECRET' ? 'x' : '',
        [variable]: path,
        ...others,
      })
    t.equal(read(file)[name], value)
    t.throws(() => read(empty), { message: `${variable}: cannot use the file: the file is empty` })
    t.throws(() => read(`${file}.missing`), { message: `${variable}: cannot use the file: ENOENT` })
    t.throws(() => read(file, { [`ECHOIP_${name}`]: value }), /cannot be combined/)
  }
})

t.test("the Redis URL's parameters, and the pause between attempts", async (t) => {
  const url = `redis://127.0.0.1:${await freePort()}`
  const redis = createRedis(`${url}?connectTimeout=3000&db=2&retryStrategy=x`)
  redis.on('error', () => {}).disconnect()
  t.hasStrict(redis.options, { connectTimeout: 3000, db: 2 })
  t.equal(redis.options.retryStrategy(1000), 1000)
  t.match(await startupFailure({ REDIS_URL: `${url}?connectTimeout=3s` }), /^ECHOIP_REDIS_URL: /)
  const service = await startService(t, { REDIS_URL: `${url}?connectTimeout=3000&colour=red` })
  t.ok(warningsOf(service).some(({ msg }) => msg === 'unknown parameter colour ignored'))
})

t.test('the arguments', async (t) => {
  const read = (line, environment = {}) => readCommandLine(line.split(' '), environment)
  t.strictSame(read('ban ::1 --for 10m').command, { name: 'ban', range: '::1', ttl: 600_000 })
  const file = fileWith(t, '\uFEFFECHOIP_DENY="a b"\nECHOIP_PORT=1\nECHOIP_CONFIG=file\n')
  t.strictSame(
    read(`--env-file ${file} --config flag`, { ECHOIP_PORT: '2', ECHOIP_DENY: '' }).environment,
    { ECHOIP_DENY: 'a b', ECHOIP_PORT: '2', ECHOIP_CONFIG: 'flag' },
  )
  for (const line of [
    '--chek',
    'serve',
    '--config',
    '--config=',
    '--config a --config b',
    `--env-file ${file}.missing`,
    'ban',
    'ban a b',
    'ban a --for 10',
    'ban a --check',
    'unban a --for 1m',
    'bans a',
  ]) {
    t.throws(() => read(line), UsageError, line)
  }
})

t.test('the command itself', async (t) => {
  const options = { ...serviceEnvironment({}), timeout: 30_000 }
  const run = (...args) => launch(join(ROOT, 'service/dist/main.js'), args, options).exited
  const { version } = require('../../service/package.json')
  t.match(await run('--help'), { code: 0, stdout: /^Usage: echoip/ })
  t.has(await run('--version'), { code: 0, stdout: `${version}\n` })
  t.match(await run('--chek'), { code: 2, stderr: /--chek.*--help/ })
  const envFile = fileWith(t, `ECHOIP_DENY=${CLIENT}\n`)
  const config = fileWith(t, 'policies: { admin: { allow: internal } }')
  t.match(await run('--check', '--env-file', envFile, '--config', config), {
    code: 0,
    stdout: /203\.0\.113\.7[^]*admin[^]*internal/,
  })
})

t.test('the ready line states the policy in force', async (t) => {
  const ready = async (variables) =>
    (await startService(t, variables)).logs().find(({ msg }) => msg === 'ready')
  t.match(JSON.stringify(await ready({ DENY: CLIENT })), `"deny":"${CLIENT}"`)
  t.match(JSON.stringify(await ready({ ALLOW: '' })), '"global":null')
})

t.test('the explain route knows the lists and the policies', async (t) => {
  const OTHER = '198.51.100.1'
  const policies = `{ admin: { allow: 192.0.2.1 }, trial: { deny: any, reportOnly: true } }`
  const CONFIG = fileWith(t, `policies: ${policies}`)
  const variables = { PRESETS: 'same-host', DENY: CLIENT, EXPLAIN_TOKEN: 'token', CONFIG }
  const { port } = await startService(t, { ...variables, RATE_LIMIT: 0 })
  async function explain(query) {
    const headers = { authorization: 'Bearer token', 'x-forwarded-for': OTHER }
    const path = `/ip/explain?${new URLSearchParams(query)}`
    return JSON.parse((await request({ port, path, headers })).body)
  }

  const checks = ['', '/', '/admin', '/admin?x', '/trial', '/other'].map((end) => `/check${end}`)
  for (const url of ['/', '/ip', '/healthz', '/metrics', ...checks]) {
    for (const ip of [CLIENT, OTHER, '192.0.2.1']) {
      const { status } = await request({ port, path: url, headers: { 'x-forwarded-for': ip } })
      t.equal((await explain({ ip, url })).check.admitted, status === 200, `${ip} at ${url}`)
    }
  }
  t.has((await explain({ ip: CLIENT, url: '/ip' })).check, { reason: 'denied', item: CLIENT })
  t.equal((await explain({ ip: OTHER, url: '/%63heck/admin' })).check.admitted, null)

  const { routes } = await explain({})
  t.has(Object.fromEntries(routes.map(({ url, access }) => [url, access])), {
    '/ip': 'deny-list',
    '/healthz': 'open',
    '/metrics': 'allow-list',
    '/check': 'deny-list',
    '/check/admin': 'allow-list',
    '/check/trial': 'deny-list',
  })
})

t.test('a blank deny in a policy stops start-up', async (t) => {
  const CONFIG = fileWith(t, 'policies: { shop: { deny: " " } }')
  t.match(await startupFailure({ CONFIG }), /policies\.shop\.deny: it is blank/)
})

t.test('refusals beyond the log limit are counted by route and reason', async (t) => {
  const { port, logs, stop } = await startService(t, {
    PRESETS: 'same-host',
    DENY: CLIENT,
    RATE_LIMIT: 0,
  })
  const get = (path, client) => request({ port, path, headers: { 'x-forwarded-for': client } })
  for (let count = 0; count < 102; count++) await get('/ip', CLIENT)
  await get('/check', 'nonsense')
  await stop()
  const lines = logs().flatMap(({ omitted, routes }) => (omitted ? { omitted, routes } : []))
  t.same(lines, [{ omitted: 92, routes: { '/ip': { denied: 92 } } }])
  t.equal(
    logs().findLast(({ refusal }) => refusal).refusal,
    'unverified',
    'another client still shows',
  )
})
