const { readFileSync } = require('node:fs')
const { relative } = require('node:path')
const t = require('tap')
const { ROOT, runNode } = require('./helpers/programs')

t.test('importing the plugin loads none of TypeBox\'s files', async (t) => {
  const { stdout } = await runNode(['--eval', 'require("fastify-client-ip"); console.log(JSON.stringify(Object.keys(require.cache)))'])
  const packages = new Set(JSON.parse(stdout).map((path) => /^(?:node_modules\/)?([^/]+)/.exec(relative(ROOT, path))[1]))
  t.strictSame([...packages], ['dist', 'fastify-plugin'])
})

t.test('TypeBox keeps its licence where it is inlined', async (t) => {
  const licence = readFileSync(`${ROOT}/node_modules/@sinclair/typebox/license`, 'utf8')
  for (const file of ['dist/lib/core/options/typebox.js', 'service/dist/config.js']) t.ok(readFileSync(`${ROOT}/${file}`, 'utf8').includes(licence), file)
})
