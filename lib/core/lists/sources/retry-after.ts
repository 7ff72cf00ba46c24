// A server's mistake must not freeze a list for long.
const LONGEST_WAIT_MS = 3_600_000
const BUSY_STATUSES = [429, 503]

/** A failed load. `retryAfter` is how many milliseconds the server asked us to stay away. */
export class DownloadError extends Error {
  constructor(
    message: string,
    readonly retryAfter: number,
  ) {
    super(message)
  }
}

export function retryAfterOf(error: unknown): number {
  return error instanceof DownloadError ? error.retryAfter : 0
}

/** The milliseconds that a response's `Retry-After` asks for, or 0. */
export function requestedWait(status: number, headers: Headers): number {
  if (!BUSY_STATUSES.includes(status)) return 0
  const value = headers.get('retry-after') ?? ''
  const wait = /^\d+$/.test(value) ? Number(value) * 1000 : timeUntil(value, headers)
  return Math.min(LONGEST_WAIT_MS, Math.max(0, wait))
}

/** A date is on the server's clock, which may differ from ours. */
function timeUntil(date: string, headers: Headers): number {
  const time = parseHttpDate(date)
  if (time === undefined) return 0
  const now = parseHttpDate(headers.get('date') ?? '') ?? Date.now()
  return time - now
}

/** `Date.parse` alone finds a date in almost anything, and takes one without a zone as local. */
function parseHttpDate(text: string): number | undefined {
  if (!/^[a-z]{3}.* \d\d:\d\d:\d\d /i.test(text)) return undefined
  const time = Date.parse(text.endsWith('GMT') ? text : `${text} GMT`)
  return Number.isNaN(time) ? undefined : time
}
