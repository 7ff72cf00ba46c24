import { addRange, RangeSyntaxError } from '../../address/parse-range'
import type { RangeSet } from '../../address/range-set'
import { RangeSetBuilder } from '../../address/range-set-builder'
import { runInTurns } from '../../address/steps'

export const MAX_ENTRIES = 2_000_000
// No range is this long, and it bounds the work that a line can cause.
const MAX_ITEM_LENGTH = 256
const SPACED_DASH = /\s*-\s*/

/** The list is at fault, rather than the reader. */
export class ListError extends Error {
  constructor(problem: string, place?: Place) {
    super(
      place === undefined
        ? problem
        : `${typeof place === 'number' ? `line ${place}` : place}: ${problem}`,
    )
  }
}

/** A line's number, or words such as "item 3". */
export type Place = number | string

export function checkEntryCount(count: number): void {
  if (count > MAX_ENTRIES)
    throw new ListError(
      `it has more than ${MAX_ENTRIES.toLocaleString('en')} entries, which is the limit. Split it into several lists.`,
    )
}

/** The ranges of one list, as a reader finds them. One bad item fails them all. */
export class Entries {
  /** What the publisher asks to be kept with the list. */
  credit: string | undefined
  /** A doubt that does not stop the list from loading. */
  warning: string | undefined
  private readonly builder = new RangeSetBuilder()

  get count(): number {
    return this.builder.size
  }

  add(item: string, place?: Place): void {
    checkEntryCount(this.count + 1)
    try {
      if (item.length > MAX_ITEM_LENGTH) throw new RangeSyntaxError(item, 'It is too long.')
      addRange(this.builder, item.includes('-') ? item.replace(SPACED_DASH, '-') : item)
    } catch (error) {
      throw error instanceof RangeSyntaxError
        ? new ListError(error.message, place ?? `item ${this.count + 1}`)
        : error
    }
  }

  build(): Promise<RangeSet> {
    return runInTurns(this.builder.buildInSteps())
  }
}
