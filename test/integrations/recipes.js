const { join } = require('node:path')
const { pathToFileURL } = require('node:url')

const RECIPES = join(__dirname, '../../docs/recipes')
const INSIDER = '10.0.0.5'
const STRANGER = '203.0.113.7'
const DENIED = '192.0.2.9'

const load = (name) => import(pathToFileURL(join(RECIPES, name)).href)

/** The application that a recipe builds, ready, and closed when the test ends. */
async function start(t, name, ...parameters) {
  const app = await (await load(name)).build(...parameters)
  t.teardown(() => app.close())
  await app.ready()
  return app
}

/** A request from `client`, through the proxy on loopback that every recipe trusts. */
function ask(app, client, url, { method = 'GET', headers } = {}) {
  return app.inject({ method, url, headers: { 'x-forwarded-for': client, ...headers } })
}

const status = async (...request) => (await ask(...request)).statusCode

/** Server options that collect warnings and errors in `lines`. */
const loggingTo = (lines) => ({
  logger: { level: 'warn', stream: { write: (line) => lines.push(JSON.parse(line)) } },
})

module.exports = { RECIPES, INSIDER, STRANGER, DENIED, load, start, ask, status, loggingTo }
