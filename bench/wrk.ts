import assert from 'node:assert/strict'
import { execFile } from 'node:child_process'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { onCore, type Server } from './subjects'

const SCRIPT = join(__dirname, '../../bench/load.lua')
export const CONNECTIONS = 32

export interface Load {
  readonly perSecond: number
  /** In microseconds. */
  readonly p50: number
  readonly p99: number
}

export async function applyLoad(
  { url, refuses }: Pick<Server, 'url' | 'refuses'>,
  seconds: number,
): Promise<Load> {
  const { stdout } = await promisify(execFile)(
    ...onCore(1, 'wrk', ['-t1', `-c${CONNECTIONS}`, `-d${seconds}s`, '-s', SCRIPT, url]),
  )
  const { errors, requests, refused, ...load } = JSON.parse(stdout.slice(stdout.indexOf('{')))
  assert.equal(errors, 0, `requests to ${url} failed`)
  assert.equal(refused, refuses ? requests : 0, `${url} gave the wrong status`)
  return load
}
