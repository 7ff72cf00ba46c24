const { execFileSync } = require('node:child_process')
const { writeFileSync } = require('node:fs')
const { join } = require('node:path')
const t = require('tap')
const { tempDir } = require('../helpers/network')
const { INSIDER, STRANGER, load } = require('./recipes')

const DRIVER = `
require('./app.cjs').build().then(async (app) => {
  const responses = await Promise.all(JSON.parse(process.argv[1]).map((request) => app.inject(request)))
  console.log(JSON.stringify(responses.map(({ statusCode, body }) => ({ statusCode, body }))))
  await app.close()
})`

t.test(
  'an esbuild bundle runs away from node_modules, with a file list and the explain route',
  async (t) => {
    const cwd = tempDir(t)
    const { warnings } = await (await load('bundle/bundle.mjs')).bundle(join(cwd, 'app.cjs'))
    t.strictSame(warnings, [])
    t.throws(() => require.resolve('fastify', { paths: [cwd] }), { code: 'MODULE_NOT_FOUND' })
    writeFileSync(join(cwd, 'office.txt'), '198.51.100.0/24\n')

    const cases = [
      [
        { url: '/reports', remoteAddress: '198.51.100.4' },
        { statusCode: 200, body: 'reports' },
      ],
      [{ url: '/reports', remoteAddress: STRANGER }, { statusCode: 404 }],
      [
        { url: '/ip', remoteAddress: STRANGER },
        { statusCode: 200, body: STRANGER },
      ],
      [
        { url: '/explain', remoteAddress: INSIDER },
        { statusCode: 200, body: INSIDER },
      ],
      [
        { url: '/explain', remoteAddress: INSIDER, headers: { accept: 'text/html' } },
        { statusCode: 200, body: /<!doctype html/i },
      ],
      [{ url: '/explain', remoteAddress: STRANGER }, { statusCode: 404 }],
    ]
    const output = execFileSync(
      process.execPath,
      ['-e', DRIVER, JSON.stringify(cases.map(([request]) => request))],
      { cwd, env: {} },
    )
    t.match(
      JSON.parse(output),
      cases.map(([, expected]) => expected),
    )
  },
)
