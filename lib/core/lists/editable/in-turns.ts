import { setImmediate as nextTurn } from 'node:timers/promises'
import { ENTRIES_PER_TURN } from './expiring-set'

/** Calls `work` for each item, and lets requests in between the slices of a long array. */
export async function eachInTurns<Item>(
  items: Iterable<Item>,
  work: (item: Item) => void,
): Promise<void> {
  let done = 0
  for (const item of items) {
    if (done > 0 && done % ENTRIES_PER_TURN === 0) await nextTurn()
    work(item)
    done++
  }
}

/** Runs tasks one after the other, in the order given. One that fails does not stop the next. */
export class Queue {
  private last: Promise<unknown> = Promise.resolve()

  run<Result>(task: () => Promise<Result>): Promise<Result> {
    const result = this.last.then(task)
    this.last = result.then(ignore, ignore)
    return result
  }
}

function ignore(): void {}
