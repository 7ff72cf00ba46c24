// Whom the service refuses, under which policy, and what it answers and records.
const { writeFileSync } = require('node:fs')
const { join } = require('node:path')
const t = require('tap')
const { request, serve, tempDir } = require('../helpers/network')
const { startService } = require('../helpers/service')

const STAFF = '198.51.100.7'
const STRANGER = '203.0.113.7'
const BANNED = '203.0.113.66'
const FILE = {
  ranges: { office: [STAFF] },
  policies: {
    staff: { allow: 'office' },
    public: { allow: 'any' },
    trial: { allow: STAFF, reportOnly: true },
  },
}
const paths = { '/admin': 'staff', '/admin/new': 'trial', '/beta': 'trial', '/open': 'public' }

/** `ask` gives the answer, with the lines of the refusals that the request caused. */
async function start(t, file, variables) {
  const CONFIG = join(tempDir(t), 'echoip.json')
  writeFileSync(CONFIG, JSON.stringify(file))
  const service = await startService(t, { TRUSTED_PROXIES: '127.0.0.1', CONFIG, ...variables })
  async function ask(path, client, more) {
    const before = service.logs().length
    const headers = { ...(client && { 'x-forwarded-for': client }), ...more }
    const answer = await request({ port: service.port, path, headers })
    const lines = service.logs().slice(before)
    return { ...answer, lines, refusals: lines.filter(({ refusal }) => refusal) }
  }
  async function outcomeOf(path, client) {
    const { status, refusals } = await ask(path, client)
    return [status, ...refusals.map(({ policy, refusal }) => `${policy} ${refusal}`)].join(' ')
  }
  return { ...service, ask, outcomeOf }
}

async function startGateway(t, file, variables) {
  const backEnd = await serve(t, ({ headers }, response) => response.end(JSON.stringify(headers)))
  return start(t, file, { GATEWAY_TARGET: backEnd.url, ...variables })
}

async function checkOutcomes(t, { outcomeOf }, cases) {
  for (const [path, client, outcome] of cases) {
    t.equal(await outcomeOf(path, client), outcome, `${path} from ${client}`)
  }
}

t.test('in a gateway with ECHOIP_DENY and paths', async (t) => {
  const service = await startGateway(t, { ...FILE, paths }, { DENY: BANNED })

  await t.test('the back end is behind ECHOIP_DENY, and then behind each policy', (t) =>
    checkOutcomes(t, service, [
      ['/other', STRANGER, '200'],
      ['/other', BANNED, '403 (global) denied'],
      ['/open', BANNED, '403 (global) denied'],
      ['/admin', STAFF, '200'],
      ['/admin', STRANGER, '403 staff not-allowed'],
      ['/beta', STRANGER, '200 trial not-allowed'],
      ['/admin/newer', STRANGER, '403 staff not-allowed'],
    ]),
  )

  await t.test('a check is behind ECHOIP_DENY, and then behind the policy that it names', (t) =>
    checkOutcomes(t, service, [
      ['/check', STRANGER, '200'],
      ['/check/public', BANNED, '403 (global) denied'],
      ['/check/staff', STAFF, '200'],
      ['/check/staff', STRANGER, '403 staff not-allowed'],
      ['/check/trial', STRANGER, '200 trial not-allowed'],
      ['/check/nobody', STAFF, '403 (unknown) unknown-policy'],
    ]),
  )

  await t.test("the service's own routes are behind ECHOIP_DENY, except the probes", (t) =>
    checkOutcomes(t, service, [
      ['/ip', BANNED, '403 (global) denied'],
      ['/ip', undefined, '200'],
      ['/healthz', BANNED, '200'],
    ]),
  )

  await t.test('a proxy that names no client is refused, and advised once', async (t) => {
    for (const [path, expectedAdvice] of [
      ['/other', 1],
      ['/check', 0],
    ]) {
      const { status, lines, refusals } = await service.ask(path)
      t.equal(status, 403)
      t.has(refusals, [{ policy: '(global)', refusal: 'unnamed-client' }])
      t.equal(lines.filter(({ msg }) => msg.includes('/healthz')).length, expectedAdvice)
    }
  })

  await t.test('a refusal is JSON, or a page for a browser, and is sent once', async (t) => {
    t.strictSame(JSON.parse((await service.ask('/admin', STRANGER)).body), {
      statusCode: 403,
      error: 'Forbidden',
      message: 'Forbidden',
    })
    const browser = { accept: 'text/html', 'user-agent': 'Mozilla/5.0' }
    const { status, headers, lines } = await service.ask('/admin', STRANGER, browser)
    t.match([status, headers['content-type']], [403, /^text\/html/])
    t.notMatch(JSON.stringify(lines), /already sent/)
  })

  await t.test('the log has the prefix and the start of the path, without the query', async (t) => {
    const path = '/admin/'.padEnd(600, 'a')
    t.has((await service.ask(path, STRANGER)).refusals, [{ prefix: '/admin' }])
    t.equal((await service.ask(path, STRANGER)).refusals[0].path, path.slice(0, 500))
    t.equal((await service.ask('/admin?secret', STRANGER)).refusals[0].path, '/admin')
  })

  await t.test('the metrics count a refusal under its policy', async (t) => {
    t.match((await service.ask('/metrics')).body, '{policy="(unknown)",report_only="false"} 1')
  })

  await t.test('no header names another path to the back end', async (t) => {
    t.notMatch(
      (await service.ask('/open', STRANGER, { 'x-original-url': '/admin' })).body,
      '/admin',
    )
  })

  await t.test('the first line of the log describes what is in force', async (t) => {
    t.strictSame(service.logs().find(({ msg }) => msg === 'ready').policy, {
      global: { allow: 'any', deny: BANNED },
      policies: FILE.policies,
      paths,
      lists: { office: 1 },
    })
  })
})

t.test('without ECHOIP_ALLOW and ECHOIP_DENY, only a path with a policy is judged', async (t) =>
  checkOutcomes(t, await startGateway(t, { ...FILE, paths }), [
    ['/other', undefined, '200'],
    ['/open', undefined, '403 (global) unnamed-client'],
    ['/admin', STRANGER, '403 staff not-allowed'],
    ['/ip', '10.0.0.7, 10.0.0.5', '200'],
  ]),
)

t.test('without paths, the back end gets the headers that name a path', async (t) => {
  const { ask } = await startGateway(t, {})
  t.match((await ask('/', STRANGER, { 'x-original-url': '/admin' })).body, '/admin')
})

t.test('a peer that is no proxy is the client, and need name none', async (t) => {
  const service = await start(t, FILE, { TRUSTED_PROXIES: '10.9.9.9' })
  t.equal(await service.outcomeOf('/check'), '200')
})

t.test("without a gateway, / is one of the service's own routes", async (t) =>
  checkOutcomes(t, await start(t, FILE, { DENY: BANNED }), [
    ['/', undefined, '200'],
    ['/', BANNED, '403 (global) denied'],
  ]),
)

t.test('an address alone gives each policy that refuses it, and where it applies', async (t) => {
  const policies = { ...FILE.policies, nobody: { deny: 'any' } }
  const variables = { DENY: BANNED, EXPLAIN_TOKEN: 'token' }
  const { ask } = await startGateway(t, { ...FILE, policies, paths }, variables)
  async function refusalsOf(ip) {
    const { body } = await ask(`/ip/explain?ip=${ip}`, STAFF, { authorization: 'Bearer token' })
    return JSON.parse(body).check.refusals.map(({ policy, routes }) => `${policy}: ${routes}`)
  }
  const ofStranger = ['staff: /admin', 'nobody: /check/nobody']
  t.strictSame(await refusalsOf(STAFF), ['nobody: /check/nobody'])
  t.strictSame(await refusalsOf(STRANGER), ofStranger)
  t.strictSame(await refusalsOf(BANNED), ['(global): every path', ...ofStranger])
})
