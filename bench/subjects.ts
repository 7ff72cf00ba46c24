// The servers that are measured, and how to start one.
import assert from 'node:assert/strict'
import { type ChildProcess, spawn, spawnSync } from 'node:child_process'
import { once } from 'node:events'
import { closeSync, mkdtempSync, openSync, rmSync } from 'node:fs'
import { type AddressInfo, createServer } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'

const CLIENT = '98.76.54.32'
const canPin = spawnSync('taskset', ['-c', '1', 'true']).status === 0

export interface Subject {
  readonly name: string
  readonly args: string[]
  readonly env?: Record<string, string>
  readonly path?: string
  /** The header that holds its answer, if the body does not. */
  readonly header?: string
  /** Its answer, if that is not the client. */
  readonly constant?: string
  readonly refuses?: boolean
  /** The server that its throughput is compared with. The default is bare Fastify. */
  readonly baseline?: Subject
}

export interface Server {
  readonly url: string
  readonly refuses: boolean
  readonly child: ChildProcess
  readonly stop: () => void
}

const variant = (name: string): string[] => [join(__dirname, 'subject.js'), name]
export const BARE: Subject = {
  name: 'Bare Fastify',
  args: variant('bare'),
  constant: '203.0.113.200',
}
const ADMITTING: Subject = { name: 'Logger on, every request admitted', args: variant('admitting') }

function service(name: string, env?: Record<string, string>): Subject {
  return {
    name,
    args: [join(__dirname, '../examples/echo-service/main.js')],
    env: { ECHOIP_HOST: '127.0.0.1', ECHOIP_TRUSTED_PROXIES: '127.0.0.1, 10.0.0.0/8', ...env },
  }
}

const ALL: Subject[] = [
  BARE,
  { name: 'No plugin: two hooks, and the header echoed unchecked', args: variant('hooks') },
  { name: 'Plugin, reading `clientIp`', args: variant('plugin') },
  { name: 'Plugin, with `rewriteHeaders`', args: variant('rewriting') },
  { name: 'Plugin, with a guard', args: variant('guard') },
  { name: '`trustProxy`, reading `ip`', args: variant('trust-proxy') },
  ADMITTING,
  {
    name: 'Logger on, every request refused',
    args: variant('refusing'),
    refuses: true,
    baseline: ADMITTING,
  },
  service('Echo service, logs and limit off', {
    ECHOIP_LOG_LEVEL: 'silent',
    ECHOIP_RATE_LIMIT: '0',
  }),
  service('Echo service, with its defaults'),
  {
    ...service('Forward auth on `/check`, with its defaults'),
    path: '/check',
    header: 'x-real-ip',
  },
]

export const SUBJECTS = ALL.filter(({ name }) => name.includes(process.env.BENCH_ONLY ?? ''))

/** Takes each program's name, with that of its package. */
export function requirePrograms(packages: Record<string, string>): void {
  for (const [program, name] of Object.entries(packages)) {
    const isInstalled = spawnSync(program, ['--version']).error === undefined
    assert.ok(isInstalled, `${program} is not installed. On Debian: apt-get install ${name}`)
  }
}

/** Keeps the server and the load on separate cores, where the system can. */
export function onCore(core: number, command: string, args: string[]): [string, string[]] {
  return canPin ? ['taskset', ['-c', String(core), command, ...args]] : [command, args]
}

export async function freePort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1')
  await once(server, 'listening')
  const { port } = server.address() as AddressInfo
  await once(server.close(), 'close')
  return port
}

/** A real file, so that a log costs what it would in use. It is gone once it is closed. */
function openLogFile(): number {
  const directory = mkdtempSync(join(tmpdir(), 'bench-log-'))
  const descriptor = openSync(join(directory, 'log'), 'w')
  rmSync(directory, { recursive: true })
  return descriptor
}

/** Runs a program on one core, until it is stopped or the benchmark ends. */
export function launch(
  core: number,
  [command, ...args]: string[],
  env: Record<string, string> = {},
): Pick<Server, 'child' | 'stop'> {
  const log = openLogFile()
  const child = spawn(...onCore(core, command, args), {
    env: { ...process.env, ...env },
    stdio: ['ignore', log, 'inherit', 'pipe'],
  })
  closeSync(log)
  function stop(): void {
    process.off('exit', stop)
    child.kill('SIGKILL')
  }
  process.on('exit', stop)
  return { child, stop }
}

/** Starts a server and checks its answer. */
export async function start(
  { name, args, env, path = '/', header, constant, refuses = false }: Subject,
  [command, ...flags]: string[] = [process.execPath],
): Promise<Server> {
  const port = await freePort()
  const { child, stop } = launch(0, [command, ...flags, ...args], {
    ...env,
    ECHOIP_PORT: String(port),
  })
  const url = `http://127.0.0.1:${port}${path}`
  while (child.exitCode === null) {
    const response = await fetch(url, {
      headers: { 'x-forwarded-for': `${CLIENT}, 10.0.0.5` },
    }).catch(() => sleep(50))
    if (response === undefined) continue
    const answer = header === undefined ? await response.text() : response.headers.get(header)
    if (refuses) assert.equal(response.status, 404, name)
    else assert.equal(answer, constant ?? CLIENT, name)
    return { url, refuses, child, stop }
  }
  throw new Error(`${name} did not start`)
}
