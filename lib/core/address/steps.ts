import { setImmediate as nextTurn } from 'node:timers/promises'

/**
 * Work that pauses after each small piece, so that the same code can run at once or give way to
 * requests.
 */
export type Steps<Result> = Generator<void, Result, void>

const SLICE = 8192

/** Calls `work` for each slice of the numbers from 0 up to `count`. */
export function* inSlices(count: number, work: (from: number, to: number) => void): Steps<void> {
  for (let from = 0; from < count; from += SLICE) {
    if (from > 0) yield
    work(from, Math.min(count, from + SLICE))
  }
}

export function runAtOnce<Result>(steps: Steps<Result>): Result {
  for (;;) {
    const step = steps.next()
    if (step.done === true) return step.value
  }
}

export async function runInTurns<Result>(steps: Steps<Result>): Promise<Result> {
  for (;;) {
    const step = steps.next()
    if (step.done === true) return step.value
    await nextTurn()
  }
}
