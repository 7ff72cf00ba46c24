const { readdirSync, readFileSync, statSync } = require('node:fs')
const { join } = require('node:path')
const t = require('tap')
const { RECIPES } = require('./recipes')

t.test('the recipes page shows every recipe verbatim, and no other code', async (t) => {
  const shown = [...readFileSync(`${RECIPES}.md`, 'utf8').matchAll(/^```\w+\n([^]*?)^```/gm)].map(
    ([, code]) => code,
  )
  const files = readdirSync(RECIPES, { recursive: true }).filter((name) =>
    statSync(join(RECIPES, name)).isFile(),
  )
  for (const name of files) t.ok(shown.includes(readFileSync(join(RECIPES, name), 'utf8')), name)
  t.equal(shown.length, files.length)
})
