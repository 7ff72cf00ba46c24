const { readFileSync } = require('node:fs')
const { join } = require('node:path')
const { bareApp } = require('../helpers/app')

const TASKS = 'plugin/tasks.md'
const AsyncFunction = (async () => {}).constructor

/** The code under a heading of a page. */
function snippetsUnder(heading, page = TASKS) {
  const sections = readFileSync(join(__dirname, '../../docs', page), 'utf8').split(/^#+ /m)
  const section = sections.find((text) => text.startsWith(`${heading}\n`))
  return [...section.matchAll(/^```(?:js|javascript)\n([^]*?)^```/gm)].map(([, code]) => code)
}

/** Runs a module's text with the names in `scope`, and gives the value of the name `result`. */
function evaluate(code, scope, result) {
  const body = code
    .replace(/^import (\w+), (\{.*\}) from (.*)/gm, 'import $1 from $3\nimport $2 from $3')
    .replace(/^import (.*) from (.*)/gm, 'const $1 = require($2)')
  const names = { require, ...scope }
  return new AsyncFunction(...Object.keys(names), `${body}\nreturn { ${result} }`)(
    ...Object.values(names),
  ).then((values) => values[result])
}

/** Runs a snippet after the opening lines of the tasks' page, and gives the application. */
async function runTask(t, heading, { page = TASKS, index = 0, env = {}, app = bareApp(t) } = {}) {
  const opening = snippetsUnder('Everyday tasks')[0].replace(/^import Fastify .*/m, '')
  const code = opening + snippetsUnder(heading, page)[index]
  await evaluate(code, { Fastify: () => app, process: { env } }, 'app')
  return app
}

module.exports = { snippetsUnder, evaluate, runTask }
