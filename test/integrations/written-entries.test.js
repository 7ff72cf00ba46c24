// The entries that the manual writes out by hand, under requests as each vendor describes them.
const { readFileSync } = require('node:fs')
const { join } = require('node:path')
const awsLambda = require('@fastify/aws-lambda')
const t = require('tap')
const { KNOWN_CLIENT_HEADERS } = require('../../dist/lib/core/resolve/headers')
const { buildApp, from, INSIDE, OUTSIDE, xff } = require('../helpers/app')
const { evaluate } = require('./tasks')

const FORGED = Object.fromEntries(KNOWN_CLIENT_HEADERS.map((name) => [name, INSIDE]))

/** An application with the options of the first snippet under a heading. */
async function appUnder(t, page, heading) {
  const section = readFileSync(join(__dirname, '../../docs', page), 'utf8')
    .split(/^#+ /m)
    .find((text) => text.startsWith(`${heading}\n`))
  const [, options] = /register\(clientIp, ([^]*?)\)\n```/.exec(section)
  return buildApp(t, await evaluate(`const options = ${options}`, {}, 'options'))
}

t.test("on Netlify, only Netlify's own header names the client", async (t) => {
  const header = 'x-nf-client-connection-ip'
  const app = await appUnder(t, 'deploy/platforms.md', 'Netlify')
  const handler = awsLambda(app)
  const get = (path, headers) => handler({ httpMethod: 'GET', path, headers }, {})

  t.equal((await get('/internal', { [header]: INSIDE })).statusCode, 200)
  for (const [story, value, verifiedIp] of [
    ['replaced', OUTSIDE, OUTSIDE],
    ['appended', `${INSIDE}, ${OUTSIDE}`, OUTSIDE],
    ['missing', undefined, null],
  ]) {
    const headers = { ...FORGED, [header]: value }
    if (value === undefined) delete headers[header]
    t.has(JSON.parse((await get('/info', headers)).body), { verifiedIp }, story)
    t.equal((await get('/internal', headers)).statusCode, 404, story)
  }
})

for (const [page, heading, proxy] of [
  ['deploy/platforms.md', 'App Runner', '169.254.172.3'],
  ['deploy/platforms.md', 'App Runner', '10.0.1.3'],
  ['deploy/kubernetes.md', 'Kubernetes', '10.244.1.3'],
]) {
  t.test(`on ${heading}, only the item that ${proxy} appends names the client`, async (t) => {
    const app = await appUnder(t, page, heading)
    const status = async (peer, headers) => (await from(app, peer, '/internal', headers)).statusCode
    const forged = { ...FORGED, ...xff(`${INSIDE}, ${OUTSIDE}`) }

    t.equal(await status(proxy, xff(INSIDE)), 200)
    t.has((await from(app, proxy, '/info', forged)).json(), { verifiedIp: OUTSIDE })
    t.equal(await status(proxy, forged), 404)
    t.equal(await status(proxy, {}), 404, 'the header is missing')
    t.equal(await status('127.0.0.1', forged), 404, 'the proxy connects from another address')
    t.equal(await status(OUTSIDE, FORGED), 404, 'a stranger goes round the proxy')
  })
}
