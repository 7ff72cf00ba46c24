import assert from 'node:assert/strict'
import { execFile } from 'node:child_process'
import { promisify } from 'node:util'
import { CLIENT } from './gateways'
import { onCore } from './subjects'

/** Both keep 32 requests under way. */
const FLAGS = {
  'HTTP/2': ['--clients=8', '--max-concurrent-streams=4'],
  'HTTP/1.1': ['--clients=32', '--h1'],
}
export type Protocol = keyof typeof FLAGS

/** Gives the answers a second. */
export async function loadOverTls(
  url: string,
  protocol: Protocol,
  seconds: number,
): Promise<number> {
  const timing = ['--warm-up-time=200ms', `--duration=${seconds}`]
  const flags = [...FLAGS[protocol], ...timing, `--header=x-forwarded-for: ${CLIENT}`]
  const { stdout } = await promisify(execFile)(...onCore(1, 'h2load', [...flags, url]))
  assert.match(stdout, protocol === 'HTTP/2' ? /protocol: h2/ : /protocol: http\/1\.1/)
  assert.match(stdout, / 0 failed, 0 errored[^]* 0 3xx, 0 4xx, 0 5xx/, `requests to ${url} failed`)
  return Number(/([\d.]+) req\/s/.exec(stdout)?.[1])
}
