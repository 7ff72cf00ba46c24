import assert from 'node:assert/strict'
import { execFile } from 'node:child_process'
import { once } from 'node:events'
import { createReadStream, mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:http'
import type { AddressInfo } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { buildSync } from 'esbuild'
import { median, printTable } from './measure'
import { publicIpv4, publicIpv6 } from './traffic'

const MILLION = 1_000_000
const RUNS = 3

interface Outcome {
  readonly size: number
  readonly stall: number
  readonly cpu: number
  readonly unchanged: [stall: number, cpu: number]
}

export async function benchRefresh(): Promise<void> {
  const directory = mkdtempSync(join(tmpdir(), 'bench-'))
  const [file, next, cache, bundle] = ['list', 'next', 'cache', 'bundle.js'].map((name) =>
    join(directory, name),
  )
  const program = join(__dirname, 'refresh-subject.js')
  buildSync({
    entryPoints: [program],
    bundle: true,
    platform: 'node',
    outfile: bundle,
    logLevel: 'error',
  })
  const server = createServer(
    (_request, response) => void createReadStream(file).pipe(response),
  ).listen(0, '127.0.0.1')
  await once(server, 'listening')
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}/`

  const [ipv4, ipv6] = [publicIpv4, publicIpv6].map((random) =>
    Array.from({ length: MILLION }, random),
  )
  const cases: Array<[name: string, text: string, source: object, script?: string]> = [
    ['IPv4, text', ipv4.join('\n'), { file }],
    ['IPv6, text', ipv6.join('\n'), { file }],
    ['IPv6, text, in an esbuild bundle', ipv6.join('\n'), { file }, bundle],
    ['IPv6, a JSON array', JSON.stringify(ipv6), { file }],
    ['IPv4, CSV', `ip,note\n${ipv4.join(',seen\n')},seen`, { file }],
    ['IPv4, from a URL, with a cache', ipv4.join('\n'), { url, cache }],
  ]
  const rows: string[][] = []
  for (const [name, text, source, script = program] of cases) {
    const outcomes: Outcome[] = []
    for (let run = 0; run < RUNS; run++) {
      writeFileSync(file, '192.0.2.1')
      writeFileSync(next, text)
      rmSync(cache, { force: true })
      const args = [script, JSON.stringify(source), file, next]
      const { stdout } = await promisify(execFile)(process.execPath, args)
      outcomes.push(JSON.parse(stdout))
      assert.equal(outcomes[run].size, MILLION, name)
    }
    const stalls = outcomes.map(({ stall }) => stall)
    const others = [
      outcomes.map(({ cpu }) => cpu),
      outcomes.map(({ unchanged }) => unchanged[0]),
      outcomes.map(({ unchanged }) => unchanged[1]),
    ]
    rows.push([
      name,
      `${median(stalls).toFixed(0)} (${Math.max(...stalls).toFixed(0)})`,
      ...others.map((values) => median(values).toFixed(0)),
    ])
  }
  server.close()
  rmSync(directory, { recursive: true })
  printTable(
    'A refresh of a million entries',
    [
      'List',
      'Longest stall, ms (worst run)',
      'Processor, ms',
      'Unchanged: stall, ms',
      'Unchanged: processor, ms',
    ],
    rows,
  )
}
