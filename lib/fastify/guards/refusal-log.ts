import type { Logger } from '../../core/logger'

const LINES_PER_WINDOW = 100
const WINDOW_MS = 60_000

/** Bounds the lines that strangers can make the plugin write. */
export class RefusalLog {
  private lines = 0
  /** By route, then by reason. Both come from the application, so they are bounded. */
  private readonly omitted = new Map<string, Record<string, number>>()
  private timer: NodeJS.Timeout | undefined

  constructor(private readonly log: Logger) {}

  /** Whether this refusal may have a line of its own. If not, it is counted. */
  hasRoomFor(route: string, reason: string): boolean {
    this.timer ??= setTimeout(() => this.flush(), WINDOW_MS).unref()
    if (this.lines++ < LINES_PER_WINDOW) return true
    const counts = this.omitted.get(route) ?? {}
    counts[reason] = (counts[reason] ?? 0) + 1
    this.omitted.set(route, counts)
    return false
  }

  /** Ends the minute. */
  flush(): void {
    if (this.omitted.size > 0) {
      this.log.warn(
        { omitted: this.lines - LINES_PER_WINDOW, routes: Object.fromEntries(this.omitted) },
        'more requests were refused than are logged one by one',
      )
    }
    clearTimeout(this.timer)
    this.timer = undefined
    this.lines = 0
    this.omitted.clear()
  }
}
