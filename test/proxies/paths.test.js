// What the files for forward auth tell the service, and what they let through to the application.
const { mkdirSync, readFileSync, writeFileSync } = require('node:fs')
const { join } = require('node:path')
const express = require('express')
const t = require('tap')
const { ROUTING_HEADERS } = require('../../service/dist/gateway/routing-headers')
const { bodyOf, exchange, rawGet, request, serve, tempDir } = require('../helpers/network')
const { ORDINARY_URLS, spellingsOfHeader } = require('../helpers/path-spellings')
const { ROOT } = require('../helpers/programs')
const { INSIDE, OUTSIDE } = require('./clients')
const { FORWARD_AUTH_FILES, startForwardAuth } = require('./forward-auth')
const { startProxy } = require('./servers')

const SECRET = 'for staff only'
const GUARDED_PAGES = ['/admin', '/admin.json', '/admin/users/7', '/admin/report.txt']
const PUBLIC_PAGES = [
  '/',
  '/public/note.txt',
  '/shop/admin',
  '/shop/a%2Fb',
  '/shop/caf%C3%A9;v=1',
  '/shop/wait...',
  '/shop/.well-known',
  '/shop/item?next=/admin/../x&path=a\\b//c',
]

const SPELLINGS = [
  (page) => page.toUpperCase(),
  (page) => page.replace('a', 'A'),
  (page) => page.replace('a', '%61'),
  (page) => page.replace('a', '%41'),
  (page) => page.replace('a', '%2561'),
  (page) => page.replaceAll('/', '//'),
  (page) => `/${page.slice(1).replaceAll('/', '\\')}`,
  (page) => `/${page.slice(1).replaceAll('/', '%2F')}`,
]
const PREFIXES = [
  ...['/', '/.', '/%2e', '/%2f', '/\\', '/%5c', '/;', '/..', '//host', '//user@host', '/\\u@host'],
  ...['/x/..', '/x/%2e%2e', '/x/.%2E', '/x%2f..', '/x//..', '/x\\..', '/x/..;', '/x#/..', '/x?/..'],
  ...['/public/..', '/x%3f/..', '/x%23/..', '/x%0a/..'],
  ...['http://test', 'HTTP://test:80', 'http://test/x/..', 'http:', 'x:http://test', '*', '*/..'],
]
const SUFFIXES = [
  ...['/', '//', '/.', ';x', '?x', '#', '#/../..', '\\', '%20', '%00', '.json'],
  ...['/..', '/../x', '/../../../x', '/%2e%2e/x', '/.%2E/x', '/..%2fx', '%2f..%2f..%2f..%2fx'],
  ...['//../x', '/..\\x', '\\..\\x#', '/..;/x', '/..?x', '/..#'],
]
const TARGETS = GUARDED_PAGES.flatMap((page) => [
  page,
  ...SPELLINGS.flatMap((spell) => [spell(page), `${spell(page)}#`]),
  // A "#" makes Express use another parser, which reads hosts and backslashes.
  ...PREFIXES.flatMap((prefix) => [`${prefix}${page}`, `${prefix}${page}#`]),
  ...SUFFIXES.map((suffix) => `${page}${suffix}`),
])

function shop(t) {
  const root = tempDir(t)
  for (const name of ['admin', 'public']) mkdirSync(join(root, name))
  writeFileSync(join(root, 'admin/report.txt'), SECRET)
  writeFileSync(join(root, 'public/note.txt'), 'public')
  const secret = (request, response) => response.send(SECRET)
  return express()
    .set('env', 'test')
    .use(express.static(root, { redirect: false }))
    .get(['/admin', '/admin.json'], secret)
    .use('/admin', express.Router().get('/users/:id', secret).use(secret))
    .get(['/', '/shop/:item'], (request, response) => response.json(request.headers))
}

async function deploy(t, file, edit) {
  const backEnd = await serve(t, shop(t))
  return startForwardAuth(t, file, { app: backEnd.port, paths: { '/admin': 'staff' }, edit })
}

for (const file of FORWARD_AUTH_FILES) {
  t.test(`no spelling of a path shows a stranger a guarded page behind ${file}`, async (t) => {
    const port = await deploy(t, file)
    const get = (localAddress, target) => exchange({ port, localAddress }, rawGet(target))

    const leaks = []
    for (const target of TARGETS) {
      if ((await get(OUTSIDE, target)).includes(SECRET)) leaks.push(target)
    }
    t.strictSame(leaks, [])

    for (const page of [...GUARDED_PAGES, '/Admin', '/admin/?next=/../x', 'http://test/admin']) {
      t.match(await get(INSIDE, page), SECRET, `an insider gets ${page}`)
    }
    for (const page of PUBLIC_PAGES) {
      t.match(await get(OUTSIDE, page), /^HTTP\/1.1 200/, `a stranger gets ${page}`)
    }
  })
}

const BELIEVED_HEADERS = [
  'x-real-ip',
  'x-forwarded-for',
  'x-forwarded-proto',
  'x-forwarded-host',
  'x-country',
  'x-asn',
]
// A main configuration may let every name through.
const underLenientNginx = (text) =>
  text.replace(/^server/, 'underscores_in_headers on; ignore_invalid_headers off; server')

for (const file of FORWARD_AUTH_FILES) {
  t.test(`${file} replaces the headers that an application would believe`, async (t) => {
    const port = await deploy(t, file, underLenientNginx)
    const forged = Object.fromEntries(
      BELIEVED_HEADERS.flatMap(spellingsOfHeader).map((name) => [name, INSIDE]),
    )
    for (const connection of ['close', BELIEVED_HEADERS.join(', ')]) {
      const { body } = await request({
        port,
        localAddress: OUTSIDE,
        headers: { ...forged, connection },
      })
      t.has(JSON.parse(body), { 'x-real-ip': OUTSIDE, 'x-forwarded-for': OUTSIDE })
      t.notMatch(body, INSIDE)
      t.notMatch(body, '{http.', 'no placeholder is left as text')
    }
  })

  t.test(`${file} passes the visitor's Host on`, async (t) => {
    const port = await deploy(t, file)
    const { body } = await request({ port, headers: { host: 'shop.example' } })
    t.equal(JSON.parse(body).host, 'shop.example')
  })

  t.test(`${file} removes the routing headers that the gateway removes`, async (t) => {
    const text = readFileSync(join(ROOT, 'docs/proxies', file), 'utf8')
    const listed = text
      .toLowerCase()
      .match(/(?<=header_up -)[a-z-]+|(?!content)(?<= )[a-z-]+(?= "";)/g)
    t.strictSame(listed, [...ROUTING_HEADERS])

    const port = await deploy(t, file, underLenientNginx)
    for (const name of ROUTING_HEADERS) {
      const lines = spellingsOfHeader(name).map((spelt) => `${spelt}: /moved`)
      const answer = await exchange({ port }, rawGet('/', ...lines, 'X-Callback-URL: /kept'))
      t.strictSame(answer.match(/\/moved|\/kept/g), ['/kept'], name)
    }
  })

  t.test(`${file} asks about the very target that the application gets`, async (t) => {
    let asked, received
    const service = await serve(t, ({ headersDistinct }, response) => {
      asked = headersDistinct['x-forwarded-uri']
      response.end()
    })
    const app = await serve(t, ({ url }, response) => {
      received = url
      response.end('reached')
    })
    const port = await startProxy(t, file, { app: app.port, service: service.port })
    const forgery = [
      'X-Forwarded-Uri: /forged',
      'X-Forwarded-Uri: /',
      'Connection: X-Forwarded-Uri',
    ]
    const unreached = []
    const differences = []
    for (const target of [...ORDINARY_URLS, ...TARGETS, '/a?', '/{uri}?{path}', '/\u00fc"']) {
      if (!bodyOf(await exchange({ port }, rawGet(target, ...forgery))).includes('reached')) {
        unreached.push(target)
      } else if (asked?.length !== 1 || asked[0] !== received) {
        differences.push({ target, asked, received })
      }
    }
    t.strictSame(differences, [])
    t.strictSame(
      ORDINARY_URLS.filter((url) => unreached.includes(url)),
      [],
    )
  })
}

t.test(
  "nginx removes gunicorn's headers even if the port's default server allows them",
  async (t) => {
    const lenientDefault = 'server { listen 127.0.0.1:8080; underscores_in_headers on; }'
    const edit = (text) => lenientDefault + text.replace('listen', 'server_name test; listen')
    const port = await deploy(t, 'nginx-policies.conf', edit)
    // Until nginx has read Host, the default server's settings apply.
    const early = 'SCRIPT_NAME: /moved\r\nPATH_INFO: /moved\r\nApi_Key: /kept\r\nHost:'
    const answer = await exchange({ port }, rawGet('/').replace('Host:', early))
    t.strictSame(answer.match(/\/moved|\/kept/g), ['/kept'])
  },
)
