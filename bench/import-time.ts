import { execFileSync } from 'node:child_process'
import { median, printTable, ratio } from './measure'

const RUNS = 21
const STEPS = {
  'Importing Fastify': 'require("fastify")',
  'Importing the plugin after it': 'require("fastify-client-ip")',
  'Making an empty Fastify ready': 'await require("fastify")().ready()',
  'Making another, with the plugin':
    'await require("fastify")()' +
    '.register(require("fastify-client-ip"), { proxies: ["same-host"] }).ready()',
}
const TIMED_STEPS = Object.values(STEPS).map(
  (step) => `start = performance.now(); ${step}; times.push(performance.now() - start)`,
)
const PROGRAM = `(async () => {
  let start
  const times = []
  ${TIMED_STEPS.join('\n')}
  console.log(JSON.stringify(times))
})()`

export function benchImport(): void {
  const runs = Array.from({ length: RUNS }, (): number[] =>
    JSON.parse(execFileSync(process.execPath, ['--eval', PROGRAM], { encoding: 'utf8' })),
  )
  const columns = Object.keys(STEPS).map((_, index) => runs.map((times) => times[index]))
  const [fastify, plugin] = columns
  printTable(
    'Start-up, in a new process',
    ['Step', 'ms'],
    [
      ...Object.keys(STEPS).map((name, index) => [name, median(columns[index]).toFixed(0)]),
      ['The plugin, as a share of importing Fastify', ratio(plugin, fastify, 2)],
    ],
  )
}
