const assert = require('node:assert/strict')
const dns = require('node:dns/promises')
const {
  existsSync,
  readdirSync,
  readFileSync,
  statSync,
  symlinkSync,
  writeFileSync,
} = require('node:fs')
const { dirname, join, sep } = require('node:path')
const Fastify = require('fastify')
const clientIp = require('fastify-client-ip')
const t = require('tap')
const { files } = require('../package.json')
const { bareApp } = require('./helpers/app')
const { REAL } = require('./helpers/mmdb')
const { freePort, request, tempDir } = require('./helpers/network')
const { launchUntilTeardown, ROOT } = require('./helpers/programs')

const read = (path) => readFileSync(join(ROOT, path), 'utf8')
const PAGES = [
  'README.md',
  'SECURITY.md',
  'CONTRIBUTING.md',
  'CHANGELOG.md',
  ...readdirSync(join(ROOT, 'docs'), { recursive: true })
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
]
const AsyncFunction = (async () => {}).constructor

const linksOf = (page) =>
  [...read(page).matchAll(/\]\((?!https:)([^)#]*)(?:#([^)]*))?\)/g)].map(
    ([text, file, anchor]) => ({
      text,
      target: file === '' ? page : join(dirname(page), file),
      anchor,
    }),
  )
const MANUAL = PAGES.filter((page) => page === 'README.md' || page.startsWith('docs/'))
const LINKED = MANUAL.flatMap(linksOf).map(({ target }) => target)

const filesIn = (folder) =>
  readdirSync(join(ROOT, folder), { recursive: true })
    .map((name) => join(folder, name))
    .filter((path) => statSync(join(ROOT, path)).isFile())

t.test("the manual shows each proxy's file as the tests run it, or links to it", async (t) => {
  for (const file of filesIn('docs/proxies')) {
    const isShown = read('docs/deploy/proxies.md').includes(`\n${read(file)}\`\`\``)
    t.ok(isShown || LINKED.includes(file), file)
  }
})

t.test('the manual links to every recipe and every page', async (t) => {
  for (const file of [...filesIn('docs/recipes'), ...MANUAL.slice(1)]) {
    t.ok(LINKED.includes(file), file)
  }
})

t.test('links lead somewhere, in the installed package too', async (t) => {
  const anchorsOf = (path) =>
    [...read(path).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    )
  for (const page of PAGES) {
    const broken = linksOf(page).filter(
      ({ target, anchor }) =>
        !['README.md', ...files].includes(target.split(sep)[0]) ||
        !existsSync(join(ROOT, target)) ||
        (anchor !== undefined && !anchorsOf(target).includes(anchor)),
    )
    t.strictSame(
      broken.map(({ text }) => text),
      [],
      page,
    )
  }
})

t.test('every snippet runs, and gives the values in its comments', async (t) => {
  // Stand-ins for the sources that the snippets name, so that nothing leaves this process.
  t.capture(globalThis, 'fetch', async () => new Response('192.0.2.0/24'))
  t.capture(dns, 'lookup', async () => [{ address: '10.0.0.2' }])
  const directory = tempDir(t)
  for (const list of ['blocked.txt', 'exceptions.txt']) {
    writeFileSync(join(directory, list), '192.0.2.0/24')
  }
  symlinkSync(REAL, join(directory, 'country.mmdb'))
  process.chdir(directory)
  Object.assign(process.env, { ORIGIN_KEY: 'key', FRONT_DOOR_ID: 'id', EXPLAIN_TOKEN: 'token' })

  for (const page of PAGES) {
    for (const [, code] of read(page).matchAll(/^```js\n([^]*?)^```/gm)) {
      const app = Object.assign(bareApp(t), { listen: async () => {} })
      const scope = {
        app,
        assert,
        require,
        Fastify: () => app,
        clientIp,
        handler: async () => 'ok',
      }
      const body = code
        .replace(/^import Fastify .*/m, '')
        .replace(/^import clientIp, /m, 'import ')
        .replace(/^import (.*) from (.*)/gm, 'const $1 = require($2)')
        .replace(/^(\S+\)\S*) \/\/ ('.*'|true|false)$/gm, 'assert.equal($1, $2)')
      await t.resolves(
        new AsyncFunction(...Object.keys(scope), `{${body}}`)(...Object.values(scope)).then(() =>
          app.ready(),
        ),
        `${page}: ${code.split('\n')[0]}`,
      )
    }
  }
  process.chdir(ROOT)
})

for (const [page, count] of [
  ['README.md', 3],
  ['docs/plugin/guide.md', 4],
]) {
  t.test(`the server of ${page} gives curl the answers in its comments`, async (t) => {
    const port = await freePort()
    const text = read(page).replaceAll('3000', port)
    const server = launchUntilTeardown(t, process.execPath, [
      '--input-type=module',
      '--eval',
      /^```js\n([^]*?)^```/m.exec(text)[1],
    ])
    await server.until(() => server.output.stdout.includes('Server listening'))
    const commands = [
      ...text.matchAll(/^curl (?:-H 'X-Forwarded-For: (.*)' )?http:\/\/[^/]+(\S+) +# ([^:\n]+)/gm),
    ]
    t.equal(commands.length, count)
    for (const [command, forwarded, path, expected] of commands) {
      const { status, body } = await request({
        port,
        path,
        headers: forwarded === undefined ? {} : { 'x-forwarded-for': forwarded },
      })
      t.equal(status === 200 ? body.trim() : String(status), expected, command)
    }
  })
}

t.test("the README's table is fair to trustProxy", async (t) => {
  const withTrustProxy = (trustProxy) =>
    Fastify({ trustProxy }).get('/admin', async ({ ip }, reply) =>
      reply.code(/^(10|127)\./.test(ip) ? 200 : 404).send(ip),
    )
  const guarded = bareApp(t)
  await guarded.register(clientIp, { proxies: ['same-host'] })
  guarded.get('/admin', { onRequest: clientIp.internalOnly }, async () => 'inside')
  const ask = (app, forwarded) =>
    app.inject({ url: '/admin', headers: forwarded ? { 'x-forwarded-for': forwarded } : {} })

  for (const [trustProxy, forwarded, believed] of [
    [true, '10.0.0.5, 203.0.113.7', '10.0.0.5'],
    ['loopback', undefined, '127.0.0.1'],
    ['loopback', '10.<b>', '10.<b>'],
  ]) {
    const { statusCode, body } = await ask(withTrustProxy(trustProxy), forwarded)
    t.strictSame([statusCode, body], [200, believed], `trustProxy admits ${believed}`)
    t.equal((await ask(guarded, forwarded)).statusCode, 404, 'the plugin refuses')
  }
  t.equal((await ask(guarded, '10.0.0.5')).body, 'inside', 'a real insider gets in')
})
