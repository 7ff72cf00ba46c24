import type { FastifyBaseLogger } from 'fastify'

const LINES_PER_WINDOW = 100
const WINDOW_MS = 60_000

/** Bounds the lines that strangers can make the service write about their refusals. */
export class RefusalLog {
  private lines = 0
  private timer: NodeJS.Timeout | undefined

  constructor(private readonly log: FastifyBaseLogger) {}

  /** Whether this refusal may have a line of its own. If not, it is counted. */
  hasRoom(): boolean {
    this.timer ??= setTimeout(() => this.flush(), WINDOW_MS).unref()
    return ++this.lines <= LINES_PER_WINDOW
  }

  /** Ends the minute. */
  flush(): void {
    const omitted = this.lines - LINES_PER_WINDOW
    if (omitted > 0) {
      this.log.warn({ omitted }, 'more requests were refused than are logged one by one')
    }
    clearTimeout(this.timer)
    this.timer = undefined
    this.lines = 0
  }
}
