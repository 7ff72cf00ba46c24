// Spellings of paths, back ends that each read them their own way, and what must hold between them.
const assert = require('node:assert/strict')
const { mkdirSync, readFile, writeFileSync } = require('node:fs')
const { dirname, join, normalize } = require('node:path')
const fastifyStatic = require('@fastify/static')
const express = require('express')
const fc = require('fast-check')
const { bareApp, listen } = require('./app')
const { gatewayWith, STAFF, STRANGER } = require('./gateway-paths')
const { exchange, rawGet, serve, tempDir } = require('./network')
const { startService } = require('./service')

const PAGES = {
  '/admin/users': 'guarded',
  '/admin/report.txt': 'guarded',
  '/open/keys/a.txt': 'guarded',
  '/open/page.txt': 'public',
}
// `open` is where a stranger may go.
const SITES = [
  { paths: { '/admin': 'staff', '/open/keys': 'staff' }, open: '' },
  { paths: { '/': 'staff', '/open': 'public', '/open/keys/': 'staff' }, open: '/open' },
]
const ORDINARY_URLS = [
  '/api/v4/projects/group%2Fapp', // GitLab
  '/api/v4/projects/7/repository/files/lib%2Fclass%2Erb/raw?ref=main',
  '/@scope%2fpkg', // An npm registry
  '/api/queues/%2F/orders', // RabbitMQ
  '/job/app/job/feature%252Flogin/', // Jenkins
  '/cart;jsessionid=1', // A servlet container without cookies
  '/heroes;id=15;sort=name', // Angular
  '/wiki/Who%3F', // MediaWiki
  '/wiki/100%25_Love',
  '/questions/tagged/c%23', // Stack Overflow
  '/web/2020/https://example.com/', // The Wayback Machine
  '/users/CORP%5Cjane', // A Windows account
  '/compare/v1.0...v2.0', // GitHub
  '/login?next=/admin/../x&path=a%5Cb//c',
]

function folderOfPages(t) {
  const root = tempDir(t)
  for (const [path, text] of Object.entries(PAGES)) {
    mkdirSync(dirname(join(root, path)), { recursive: true })
    writeFileSync(join(root, path), text)
  }
  return root
}

const urlOf = async (app) => `http://127.0.0.1:${await listen(app)}`
const BACK_ENDS = {
  async 'Express, with routes and a router'(t) {
    const guarded = (_request, response) => response.send('guarded')
    const app = express().set('env', 'test').use('/admin', express.Router().use(guarded))
    app
      .get('/open/keys/:name', guarded)
      .get('/open/page.txt', (_request, response) => response.send('public'))
    return (await serve(t, app)).url
  },
  async 'express.static'(t) {
    return (
      await serve(
        t,
        express()
          .set('env', 'test')
          .use(express.static(folderOfPages(t))),
      )
    ).url
  },
  'Fastify, with its lenient options'(t) {
    const routerOptions = {
      caseSensitive: false,
      ignoreDuplicateSlashes: true,
      ignoreTrailingSlash: true,
      useSemicolonDelimiter: true,
    }
    const app = bareApp(t, { logger: false, routerOptions })
    for (const [path, text] of Object.entries(PAGES)) app.get(path, async () => text)
    return urlOf(app)
  },
  '@fastify/static': (t) =>
    urlOf(bareApp(t, { logger: false }).register(fastifyStatic, { root: folderOfPages(t) })),
  async 'a file server that forgives everything'(t) {
    const root = folderOfPages(t)
    const { url } = await serve(t, (request, response) => {
      try {
        const decoded = decodeURIComponent(decodeURIComponent(request.url.split(/[?#]/)[0]))
        const path = decoded
          .normalize('NFKC')
          .toLowerCase()
          .replaceAll('\\', '/')
          .replace(/;[^/]*/g, '')
        readFile(join(root, normalize(path)), (_error, text) => response.end(text))
      } catch {
        response.end()
      }
    })
    return url
  },
}

const escaped = (text) => Buffer.from(text).toString('hex').replace(/../g, '%$&')
const wide = (character) => String.fromCharCode(character.charCodeAt(0) + 0xfee0)
const RESPELLINGS = [
  (character) => character.toUpperCase(),
  escaped,
  (character) => escaped(character).replaceAll('%', '%25'),
  (character) => escaped(wide(character)),
  (character) => escaped(escaped(character).replace('%', wide('%'))),
  (character) => character.replace('/', '//'),
  (character) => character.replace('/', '\\'),
  (character) => character.replace('/', '/./'),
  (character) => character.replace('/', ';x/'),
  (character) => character.replace('/', '/x/../'),
]
const DETOURS = [
  ...['/open/..', '/open/page.txt/../..', '/open/..;', '/open/%2e%2e', '/open/x%2f..%2f..'],
  ...['//open', '/', '/;', '/;x', '/.;', '/%2f'],
]
const spelling = fc
  .record({
    start: fc.constantFrom('', '', '', 'http://test'),
    detour: fc.oneof(fc.constant(''), fc.constantFrom(...DETOURS)),
    page: fc.constantFrom(...Object.keys(PAGES)),
    edits: fc.array(fc.tuple(fc.nat(12), fc.constantFrom(...RESPELLINGS)), { maxLength: 2 }),
    end: fc.constantFrom('', '', '', '/', '?/open', '#/../../open', ';x', '/../../open/page.txt'),
  })
  .map(({ start, detour, page, edits, end }) => {
    const characters = [...(detour + page)]
    const respelt = characters.map(
      (character, at) => edits.find(([place]) => place + 1 === at)?.[1](character) ?? character,
    )
    return start + respelt.join('') + end
  })

/** A header's name with each mixture of dashes, underscores and dots, and in capitals. */
function spellingsOfHeader(name) {
  const [first, ...words] = name.toUpperCase().split('-')
  const mixed = words.reduce(
    (starts, word) => starts.flatMap((start) => [...'-_.'].map((mark) => start + mark + word)),
    [first],
  )
  return [...mixed, ...[..."!#$%&'*+^`|~"].map((sign) => [first, ...words].join(sign))]
}

// Known ways round a guard, each a target and its header lines. They are tried whatever the seed.
const KNOWN_WAYS = [
  ['/;/admin/users'],
  ['//admin/users'],
  ['/open/;/keys/a.txt'],
  ['/open/x/../../admin/users'],
  ['/open/x/..;/..;/admin/users'],
  ['/open/admin/users', 'SCRIPT_NAME: /open'],
  ['/open/page.txt', 'X-Original-URL: /admin/users'],
  ['/admin/users', 'X-Forwarded-Uri: /open/page.txt'],
  ['/admin/users', 'Connection: X-Forwarded-Uri', 'X_Forwarded_Uri: /open/page.txt'],
  ['/admin/users?/../../open/page.txt'],
]

/** A front stands before a back end, and gives a function for each client that gets a raw answer. */
async function startGatewayFront(t, backEnd, paths) {
  const { port } = await startService(t, gatewayWith(t, backEnd, paths).variables)
  const getAs =
    (client) =>
    (target, ...lines) =>
      exchange({ port }, rawGet(target, `X-Forwarded-For: ${client}`, ...lines))
  return { asStranger: getAs(STRANGER), asStaff: getAs(STAFF) }
}

async function assertStrangerKeptOut({ asStranger, asStaff }, targets) {
  let isReached = false
  for (const target of targets) {
    assert.doesNotMatch(await asStranger(target), /guarded/, target)
    isReached ||= (await asStaff(target)).includes('guarded')
  }
  assert.ok(isReached, 'some of the spellings lead to a guarded page')
  for (const way of KNOWN_WAYS) {
    assert.doesNotMatch(await asStranger(...way), /guarded/, way.join(' '))
  }
}

const statusOf = (answer) => answer.split(' ')[1]

/** The back ends have no such pages, so a URL has passed if it gets the back end's own status. */
async function assertOrdinaryUrlsPass({ asStranger }, backEnd, open) {
  assert.match(await asStranger('/open/page.txt'), /public/)
  const port = Number(new URL(backEnd).port)
  for (const url of ORDINARY_URLS) {
    const target = open + url
    const direct = await exchange({ port }, rawGet(target))
    assert.equal(statusOf(await asStranger(target)), statusOf(direct), target)
  }
}

async function assertPathsHold(t, startFront, backEnd, targets) {
  for (const { paths, open } of SITES) {
    const front = await startFront(t, backEnd, paths)
    await assertStrangerKeptOut(front, targets)
    await assertOrdinaryUrlsPass(front, backEnd, open)
  }
}

module.exports = {
  BACK_ENDS,
  ORDINARY_URLS,
  assertPathsHold,
  folderOfPages,
  spelling,
  spellingsOfHeader,
  startGatewayFront,
}
