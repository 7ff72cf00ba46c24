// The source `load`: a function of the application's, which gives the ranges as strings.
import { describeCutBlock } from '../../address/cut-block'
import { messageOf } from '../../options/errors'
import { checkEntryCount, Entries, withPosition } from '../formats/entries'
import { type List, readStrings } from '../formats/range-file'
import { Matcher } from '../matcher'
import { type Load, withDeadline } from './loaders'

const LOAD_TIMEOUT_MS = 25_000

async function itemsFrom(load: () => unknown): Promise<unknown[]> {
  let items: unknown
  try {
    items = await load()
  } catch (error) {
    throw new Error(`it threw: ${messageOf(error)}`, { cause: error })
  }
  if (!Array.isArray(items)) throw new Error('it must return an array of strings')
  checkEntryCount(items.length)
  // A copy, since the application may change its array while we read it in turns.
  return items.slice()
}

async function listOf(items: unknown[]): Promise<List> {
  const entries = new Entries()
  await readStrings(items, entries)
  const { cutBlock } = entries
  return {
    ranges: await entries.build(),
    readAs: 'result of "load"',
    shape: undefined,
    credit: undefined,
    warning: cutBlock && withPosition(describeCutBlock(cutBlock.item), cutBlock.position),
  }
}

function isSameList(left: List, right: List): boolean {
  if (left.ranges.size !== right.ranges.size || left.warning !== right.warning) return false
  return new Matcher(left.ranges).hasSameRanges(new Matcher(right.ranges))
}

/** A call that outlasts `timeout` is abandoned: whatever it gives later is dropped. */
export function functionLoader(
  load: () => unknown,
  mayBeEmpty: boolean,
  timeout = LOAD_TIMEOUT_MS,
): Load {
  let last: List | undefined
  return async (stop) => {
    const items = await withDeadline(stop, timeout, () => itemsFrom(load))
    if (items.length === 0 && !mayBeEmpty) {
      throw new Error('the list is empty. If it may be, set "allowEmpty".')
    }
    const list = await listOf(items)
    if (last === undefined || !isSameList(list, last)) last = list
    return last
  }
}
