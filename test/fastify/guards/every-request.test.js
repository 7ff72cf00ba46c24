// The check in front of every handler.
const t = require('tap')
const { checkEveryRequest } = require('../../../dist/lib/fastify/guards/every-request')
const { bareApp } = require('../../helpers/app')

t.test(
  'a request is checked once, and again if it is moved to the not-found handler',
  async (t) => {
    const app = bareApp(t)
    const checked = []
    checkEveryRequest(app, app, { kind: 'registration' }, (_request, _reply, { url }) => {
      checked.push(url)
      return true
    })
    app
      .get('/found', async () => 'ok')
      .get('/moved', (_request, reply) => void reply.callNotFound())
    for (const [url, expected] of [
      ['/found', ['/found']],
      ['/missing', [undefined]],
      ['/moved', ['/moved', undefined]],
    ]) {
      await app.inject(url)
      t.strictSame(checked.splice(0), expected)
    }
  },
)

t.test('only a Fastify that runs no hook there has callNotFound replaced', async (t) => {
  for (const [version, expected] of [
    ['5.12.1', ['callNotFound']],
    ['5.12.2', []],
  ]) {
    const replaced = []
    const root = { version, addHook() {}, decorateReply: (name) => replaced.push(name) }
    checkEveryRequest(root, root, { kind: 'registration' }, () => true)
    t.strictSame(replaced, expected)
  }
})
