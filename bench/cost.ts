// What a request costs a server in instructions and in allocated bytes. These are far steadier than
// time, unless other work starves the server.
import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, readFileSync, rmSync } from 'node:fs'
import { connect } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import type { Readable } from 'node:stream'
import { printTable } from './measure'
import { requirePrograms, type Server, start, type Subject, SUBJECTS } from './subjects'
import { CONNECTIONS } from './wrk'

const WARM_UP = 32_000
const MEASURED = 16_000

/** The moduli are different primes, so that every request comes from another client. */
function requestText(path: string, index: number): string {
  const client = [11 + (index % 89), index % 251, index % 241, index % 239].join('.')
  return `GET ${path} HTTP/1.1\r\nHost: 127.0.0.1\r\nX-Forwarded-For: ${client}, 10.0.0.5\r\n\r\n`
}

/**
 * Opens the connections, and gives a function that sends a number of requests over them, one at a
 * time on each.
 */
function clientsOf({ url }: Server): (count: number) => Promise<unknown> {
  const { port, pathname } = new URL(url)
  const sockets = Array.from({ length: CONNECTIONS }, () =>
    connect(Number(port), '127.0.0.1')
      .on('error', () => {})
      .unref(),
  )
  let sent = 0
  return (count) =>
    Promise.all(
      sockets.map(async (socket) => {
        for (let left = count / CONNECTIONS; left > 0; left--, sent++) {
          socket.write(requestText(pathname, sent))
          await once(socket, 'data')
        }
      }),
    )
}

async function bytesOf(subject: Subject): Promise<number> {
  const server = await start(subject, [
    process.execPath,
    '--require',
    join(__dirname, 'allocation-meter.js'),
  ])
  const send = clientsOf(server)
  let allocated = 0
  for (const count of [WARM_UP, MEASURED]) {
    await send(count)
    server.child.kill('SIGUSR2')
    allocated = Number(await once(server.child.stdio[3] as Readable, 'data'))
  }
  server.stop()
  return allocated / MEASURED
}

async function instructionsOf(subject: Subject): Promise<number> {
  const directory = mkdtempSync(join(tmpdir(), 'callgrind-'))
  const file = join(directory, 'out')
  // With one thread, V8 finishes compiling during the warm-up, and none of it is counted.
  const server = await start(subject, [
    'valgrind',
    '--quiet',
    '--tool=callgrind',
    '--instr-atstart=no',
    `--callgrind-out-file=${file}`,
    process.execPath,
    '--single-threaded',
  ])
  const control = (flag: string): unknown =>
    execFileSync('callgrind_control', [flag, String(server.child.pid)], { stdio: 'ignore' })
  const send = clientsOf(server)
  await send(WARM_UP)
  control('--instr=on')
  await send(MEASURED)
  control('--dump')
  const report = readFileSync(`${file}.1`, 'utf8')
  const total = Number(/^(?:summary|totals): (\d+)/m.exec(report)?.[1])
  server.stop()
  rmSync(directory, { recursive: true })
  assert.ok(total > 0, 'callgrind counted nothing')
  return total / MEASURED
}

export async function benchCost(): Promise<void> {
  requirePrograms({ valgrind: 'valgrind' })
  const rows: string[][] = []
  for (const subject of SUBJECTS) {
    rows.push([
      subject.name,
      (await instructionsOf(subject)).toFixed(0),
      (await bytesOf(subject)).toFixed(0),
    ])
  }
  printTable('One request', ['Server', 'Instructions', 'Bytes allocated'], rows)
}
