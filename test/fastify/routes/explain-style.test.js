const { createHash } = require('node:crypto')
const t = require('tap')
const { buildApp, from, INSIDE } = require('../../helpers/app')

t.test("the page's policy admits its own style sheet", async (t) => {
  const app = await buildApp(t, { explain: true })
  const { body, headers } = await from(app, INSIDE, '/ip/explain?format=html')
  const [, style] = /<style>([^]*)<\/style>/.exec(body)
  const hash = createHash('sha256').update(style).digest('base64')
  t.match(headers['content-security-policy'], `style-src 'sha256-${hash}'`)
})
