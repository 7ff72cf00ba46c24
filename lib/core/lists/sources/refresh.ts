import { setMaxListeners } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import { ClientIpError, messageOf } from '../../options/errors'
import type { Logger } from '../../logger'
import type { RangeSource } from '../../options/schema'
import { Matcher, type NamedList } from '../matcher'
import type { RangeRegistry } from '../registry'
import { createSource, type Source } from './sources'

/** Keeps one named list in step with its source. */
class LiveList {
  private readonly list: NamedList
  private readonly source: Source
  private readonly interval: number | undefined
  private failing = false

  constructor (name: string, options: RangeSource, private readonly registry: RangeRegistry, private readonly log: Logger, private readonly stop: AbortSignal) {
    this.list = registry.list(name)
    this.source = createSource(name, options)
    this.interval = options.refresh
  }

  /** Throws only when there is no earlier or bundled list to keep. */
  async load (): Promise<void> {
    const { list, source } = this
    const fields = { list: list.name, source: source.description }
    try {
      const ranges = await source.load(this.stop)
      if (this.stop.aborted) return
      this.registry.replace(list, new Matcher(ranges))
      if (this.failing) this.log.info(fields, 'range list is loading again')
      this.failing = false
    } catch (error) {
      if (list.awaitsSource) {
        throw error instanceof ClientIpError ? error : new ClientIpError('SOURCE_FAILED', `ranges.${list.name}`, `cannot load ${source.description}: ${messageOf(error)}`)
      }
      if (!this.failing && !this.stop.aborted) this.log.warn({ ...fields, problem: messageOf(error) }, 'range list failed to load; keeping the last good list')
      this.failing = true
    }
  }

  /** Waits between loads, rather than on a fixed beat, so that loads never overlap. */
  async keepFresh (): Promise<void> {
    if (this.interval === undefined) return
    while (await sleep(this.interval, true, { ref: false, signal: this.stop }).catch(() => false)) await this.load()
  }
}

/** Loads every source, then refreshes them until the returned function is called. */
export async function startSources (sources: Array<[name: string, options: RangeSource]>, registry: RangeRegistry, log: Logger): Promise<() => void> {
  const controller = new AbortController()
  setMaxListeners(0, controller.signal)
  const lists = sources.map(([name, options]) => new LiveList(name, options, registry, log, controller.signal))
  try {
    await Promise.all(lists.map((list) => list.load()))
  } catch (error) {
    controller.abort()
    throw error
  }
  for (const list of lists) void list.keepFresh()
  return () => controller.abort()
}
