import type { Logger } from '../logger'

// The longest that three months can be.
const MAX_AGE_MS = 92 * 24 * 60 * 60 * 1000

const dayOf = (date: Date): string => date.toISOString().split('T')[0]

/** Tells the log which build of one database file is in use, and when that build is old. */
export class LoadLog {
  private warnedOfDay: string | undefined

  constructor(
    private readonly file: string,
    private readonly log: Logger,
  ) {}

  loaded(builtAt: Date | null): void {
    const day = builtAt === null ? null : dayOf(builtAt)
    this.log.info(
      { file: this.file, builtAt: day },
      `geo.file loaded, built on ${day ?? 'an unknown date'}`,
    )
    this.warnIfOld(builtAt)
  }

  /** It warns once for each build date. */
  warnIfOld(builtAt: Date | null): void {
    if (builtAt === null || Date.now() - builtAt.getTime() <= MAX_AGE_MS) return
    const day = dayOf(builtAt)
    if (day === this.warnedOfDay) return
    this.warnedOfDay = day
    this.log.warn(
      { file: this.file, builtAt: day },
      `geo.file was built on ${day}, more than three months ago. Addresses change hands, so ` +
        'some of its answers are wrong by now. Download a newer file.',
    )
  }
}
