// Walks the steps of docs/plugin/refused.md, while another client floods the log.
const { appendFileSync, readFileSync, writeFileSync } = require('node:fs')
const { join } = require('node:path')
const clientIp = require('fastify-client-ip')
const t = require('tap')
const { bareApp, listen, xff } = require('../helpers/app')
const { request, serve, tempDir, until } = require('../helpers/network')
const { startService } = require('../helpers/service')
const { load } = require('./recipes')
const { evaluate } = require('./tasks')

const PAGE = readFileSync(join(__dirname, '../../docs/plugin/refused.md'), 'utf8')
const TOKEN = 'the-explain-token'
const CUSTOMER = '203.0.113.7'
const FLOODER = '192.0.2.66'
const BROWSER = { accept: 'text/html,*/*', 'user-agent': 'Mozilla/5.0' }
const codeIn = (language) => new RegExp(`\`\`\`${language}\n([^]*?)\`\`\``).exec(PAGE)[1]

function enterFolderWithLists(t) {
  const before = process.cwd()
  t.teardown(() => process.chdir(before))
  process.chdir(tempDir(t))
  writeFileSync('blocked.txt', `${FLOODER}\n203.0.112.0/23\n`)
  writeFileSync('exceptions.txt', /such as `(#.*?)`/.exec(PAGE)[1] + '\n')
}

async function walkTheSteps(t, port, logs, expectedRule) {
  const visit = (client, more) =>
    request({ port, path: '/shop', headers: { ...xff(client), ...more } })
  for (let count = 0; count < 150; count++) await visit(FLOODER)
  const refusal = await visit(CUSTOMER, BROWSER)
  t.not(refusal.status, 200)

  const searched = /^grep (\S+)/m.exec(PAGE)[1]
  const found = logs().filter((line) => line.refusal && JSON.stringify(line).includes(searched))
  t.has(found, [{ refusal: 'denied', item: 'blocked' }], 'step 1')

  const path = /^curl -H "Authorization: Bearer \$EXPLAIN_TOKEN" 'http:..[^/]+(.*)'/m.exec(PAGE)[1]
  const headers = { authorization: `Bearer ${TOKEN}` }
  const refusals = async () =>
    JSON.parse((await request({ port, path, headers })).body).check.refusals
  const expected = { ...expectedRule, reason: 'denied', item: 'blocked', range: '203.0.112.0/23' }
  t.strictSame((await refusals())[0], expected, 'step 2')

  const [, address, file] = /^echo (\S+) >> (\S+)/m.exec(PAGE)
  appendFileSync(file, `${address}\n`)
  await until(async () => (await refusals()).every(({ reason }) => reason !== 'denied'))
  t.equal((await visit(CUSTOMER)).status, 200, 'step 3')
  t.not((await visit('203.0.113.8')).status, 200, 'the rest of the block stays out')
  return { page: refusal.body, line: found[0] }
}

t.test('in an application', async (t) => {
  enterFolderWithLists(t)
  const app = bareApp(t)
  await evaluate(codeIn('js'), { app, clientIp, process: { env: { EXPLAIN_TOKEN: TOKEN } } }, 'app')
  app.get('/shop', async () => 'shop')
  await walkTheSteps(t, await listen(app), () => app.logs, {
    rule: 'filter: deny blocked; except exceptions',
    routes: ['GET /ip', 'GET /ip/explain', 'GET /shop'],
  })
})

t.test('in a gateway', async (t) => {
  enterFolderWithLists(t)
  writeFileSync('echoip.yaml', codeIn('yaml'))
  const { port, logs } = await startService(t, {
    GATEWAY_TARGET: (await serve(t, (_request, response) => response.end())).url,
    CONFIG: 'echoip.yaml',
    PRESETS: 'same-host',
    EXPLAIN_TOKEN: TOKEN,
    RATE_LIMIT: 0,
  })
  const rule = { rule: 'policy site', policy: 'site', routes: ['/'] }
  const { page, line } = await walkTheSteps(t, port, logs, rule)
  t.match(page, CUSTOMER)
  t.match(page, `<code>${line.reqId}</code>`)
  t.notMatch(page, /blocked|policy/i)
})

t.test("the recipe tries rules on a day's log", async (t) => {
  enterFolderWithLists(t)
  const line = (ip) => `${ip} - - [20/Dec/2026:09:00:00 +0000] "GET / HTTP/1.1" 200 5 "-" "curl"\n`
  writeFileSync('access.log', [FLOODER, '198.51.100.1', CUSTOMER, CUSTOMER].map(line).join(''))
  const { refusedIn } = await load('try-rules.mjs')
  t.strictSame(await refusedIn('access.log', { new: { file: 'blocked.txt' } }, { deny: 'new' }), [
    { ip: CUSTOMER, reason: 'denied', item: 'new', requests: 2 },
    { ip: FLOODER, reason: 'denied', item: 'new', requests: 1 },
  ])
})
