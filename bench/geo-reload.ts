import { appendFileSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { basename, join } from 'node:path'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { Databases } from '../lib/core/geo/databases'
import { cityFile } from './city-file'
import { median, printTable } from './measure'

const RELOADS = 15

interface Turn {
  readonly clock: number
  readonly processor: number
}

function now(): Turn {
  const { user, system } = process.cpuUsage()
  return { clock: performance.now(), processor: (user + system) / 1000 }
}

/** The longest turn of the event loop, in milliseconds, until the condition holds. */
async function longestTurn(until: () => boolean): Promise<Turn> {
  const longest = { clock: 0, processor: 0 }
  let before = now()
  while (!until()) {
    await nextTurn()
    const after = now()
    const clock = after.clock - before.clock
    // The process's time counts its other threads too, but one thread cannot outrun the clock.
    const processor = Math.min(clock, after.processor - before.processor)
    longest.clock = Math.max(longest.clock, clock)
    longest.processor = Math.max(longest.processor, processor)
    before = after
  }
  return longest
}

async function timeReloads(file: string): Promise<Turn[]> {
  let loads = 0
  const log = {
    info: () => loads++,
    warn(fields: object) {
      if ('problem' in fields) throw new Error(`The reload failed: ${fields.problem}`)
    },
  }
  const stop = new AbortController()
  await Databases.open({ file, refresh: 50 }, log, stop.signal)
  const turns: Turn[] = []
  for (let reload = 0; reload < RELOADS; reload++) {
    // A byte after the metadata makes it a changed file.
    appendFileSync(file, ' ')
    turns.push(await longestTurn(() => loads > reload))
  }
  stop.abort()
  return turns
}

export async function benchGeoReload(countryFile: string): Promise<void> {
  const subjects: Array<[name: string, read: () => Buffer]> = [
    ['iptoasn-country', () => readFileSync(countryFile)],
    ['A made-up City file', cityFile],
  ]
  const own = process.env.BENCH_GEO_FILE
  if (own !== undefined) subjects.push([basename(own), () => readFileSync(own)])

  const directory = mkdtempSync(join(tmpdir(), 'bench-'))
  const summary = (times: number[]): string =>
    `${median(times).toFixed(1)} (${Math.max(...times).toFixed(1)})`
  const rows: string[][] = []
  for (const [name, read] of subjects) {
    const file = join(directory, name)
    const bytes = read()
    writeFileSync(file, bytes)
    const turns = await timeReloads(file)
    rows.push([
      name,
      (bytes.length / 2 ** 20).toFixed(0),
      summary(turns.map(({ clock }) => clock)),
      summary(turns.map(({ processor }) => processor)),
    ])
  }
  rmSync(directory, { recursive: true })
  printTable(
    'The longest turn in a reload: median (worst)',
    ['File', 'MiB', 'By the clock, ms', 'In processor time, ms'],
    rows,
  )
}
