import { setMaxListeners } from 'node:events'
import { resolve } from 'node:path'
import type { Logger } from '../../logger'
import { ClientIpError } from '../../options/errors'
import type { RangeSource } from '../../options/schema'
import type { RangeRegistry } from '../registry'
import { LiveList } from './live-list'

type NamedSource = [name: string, options: RangeSource]

/** How long start-up may wait for a list, and what to say when that has passed. */
export interface StartupDeadline {
  readonly milliseconds: number
  readonly problem: string
}

function checkCaches(sources: NamedSource[]): void {
  const taken = new Set(
    sources.flatMap(([, { file }]) => (file === undefined ? [] : resolve(file))),
  )
  for (const [name, { cache }] of sources) {
    if (cache === undefined) continue
    if (taken.has(resolve(cache))) {
      throw new ClientIpError(
        'CONFLICTING_OPTIONS',
        `ranges.${name}.cache`,
        "this file is a list's source or cache already, and would be overwritten.",
        'Give each cache a file of its own.',
      )
    }
    taken.add(resolve(cache))
  }
}

/** Loads every source, then refreshes them until the returned function is called. */
export async function startSources(
  sources: NamedSource[],
  registry: RangeRegistry,
  log: Logger,
  startupDeadline: StartupDeadline | undefined,
): Promise<() => void> {
  checkCaches(sources)
  const controller = new AbortController()
  setMaxListeners(0, controller.signal)
  const lists = sources.map(
    ([name, options]) => new LiveList(name, options, registry, log, controller.signal),
  )
  let timer: NodeJS.Timeout | undefined
  const overdue = new Promise<never>((_, reject) => {
    if (startupDeadline === undefined) return
    const { problem, milliseconds } = startupDeadline
    timer = setTimeout(() => reject(new Error(problem)), milliseconds)
  })
  // The deadline may pass while no list waits for it, which must not be an unhandled rejection.
  overdue.catch(() => undefined)
  try {
    await Promise.all(lists.map((list) => list.start(overdue)))
  } catch (error) {
    controller.abort()
    throw error
  } finally {
    clearTimeout(timer)
  }
  for (const list of lists) void list.keepFresh()
  return () => controller.abort()
}
