import type { Logger } from '../../logger'
import type { RangeSource } from '../../options/schema'
import type { RangeRegistry } from '../registry'
import { type StartupDeadline, withinDeadline } from '../sources/startup-deadline'
import { checkSource } from './check-source'
import { RedisList } from './redis-list'

export interface RedisLists {
  /** Connects, and loads every list. */
  start(deadline: StartupDeadline | undefined): Promise<void>
  close(): void
}

/** Checks the options, and gives each list its store. Nothing reaches Redis before `start`. */
export function attachRedisLists(
  sources: Array<[name: string, options: RangeSource]>,
  registry: RangeRegistry,
  log: Logger,
): RedisLists {
  const lists = sources.map(([name, options]) => {
    const list = registry.list(name)
    const store = new RedisList(list, checkSource(name, options), log)
    registry.editable.attach(list, store)
    return { store, isOptional: options.optional === true }
  })
  return {
    start: (deadline) =>
      withinDeadline(deadline, (overdue) =>
        lists.map(({ store, isOptional }) => store.start(overdue, isOptional)),
      ),
    close: () => lists.forEach(({ store }) => store.close()),
  }
}
