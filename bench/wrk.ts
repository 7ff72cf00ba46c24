import assert from 'node:assert/strict'
import { execFile, spawn, spawnSync } from 'node:child_process'
import { once } from 'node:events'
import { type AddressInfo, createServer } from 'node:net'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { promisify } from 'node:util'

const SCRIPT = join(__dirname, '../../bench/load.lua')
const PRELOAD = process.env.BENCH_UNSTEADY === undefined ? ['--require', join(__dirname, 'steady-ticks.js')] : []
const CONNECTIONS = 32
const CLIENT = '98.76.54.32'
const canPin = spawnSync('taskset', ['-c', '1', 'true']).status === 0

export interface Load {
  readonly perSecond: number
  /** In microseconds. */
  readonly p50: number
  readonly p99: number
}

export interface Subject {
  readonly name: string
  readonly args: string[]
  readonly env?: Record<string, string>
  /** Its answer, if that is not the client. */
  readonly constant?: string
}

/** Keeps the server and the load on separate cores, where the system can. */
function onCore (core: number, command: string, args: string[]): [string, string[]] {
  return canPin ? ['taskset', ['-c', String(core), command, ...args]] : [command, args]
}

async function freePort (): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1')
  await once(server, 'listening')
  const { port } = server.address() as AddressInfo
  await once(server.close(), 'close')
  return port
}

/** Starts a server and checks its answer. */
export async function start ({ name, args, env, constant }: Subject): Promise<{ url: string, stop: () => void }> {
  const port = await freePort()
  const child = spawn(...onCore(0, process.execPath, [...PRELOAD, ...args]), { env: { ...process.env, ...env, ECHOIP_PORT: String(port) }, stdio: 'inherit' })
  function stop (): void {
    process.off('exit', stop)
    child.kill('SIGKILL')
  }
  process.on('exit', stop)
  const url = `http://127.0.0.1:${port}/`
  while (child.exitCode === null) {
    const response = await fetch(url, { headers: { 'x-forwarded-for': `${CLIENT}, 10.0.0.5` } }).catch(() => sleep(50))
    if (response === undefined) continue
    assert.equal(await response.text(), constant ?? CLIENT, name)
    return { url, stop }
  }
  throw new Error(`${name} did not start`)
}

export function requireWrk (): void {
  assert.ok(spawnSync('wrk', ['--version']).error === undefined, 'wrk is not installed. On Debian: apt-get install wrk')
}

export async function applyLoad (url: string, seconds: number): Promise<Load> {
  const { stdout } = await promisify(execFile)(...onCore(1, 'wrk', ['-t1', `-c${CONNECTIONS}`, `-d${seconds}s`, '-s', SCRIPT, url]))
  const { errors, ...load } = JSON.parse(stdout.slice(stdout.indexOf('{')))
  assert.equal(errors, 0, `requests to ${url} failed`)
  return load
}
