import { execFileSync } from 'node:child_process'
import { median, printTable } from './measure'

const RUNS = 21

function millisecondsToRequire (name: string): number {
  const program = `const start = performance.now(); require('${name}'); console.log(performance.now() - start)`
  return Number(execFileSync(process.execPath, ['--eval', program], { encoding: 'utf8' }))
}

export function benchImport (): void {
  const rows = ['fastify-client-ip', '@sinclair/typebox', 'fastify'].map((name) => (
    [name, median(Array.from({ length: RUNS }, () => millisecondsToRequire(name))).toFixed(0)]
  ))
  printTable('Import time, in a new process', ['Package', 'ms'], rows)
}
