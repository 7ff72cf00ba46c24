import type { Logger } from '../../logger'
import { quote } from '../../text'
import { type Entry, parseEntry } from '../editable/entry'
import { ExpiringSet } from '../editable/expiring-set'
import type { Member } from './store'

const MAX_REPORTED = 100

function entryOf(member: string): Entry | undefined {
  try {
    return parseEntry(member, 'ranges')
  } catch {
    return undefined
  }
}

/** A process's copy of a list. A scan corrects it in place, so requests always have a list. */
export class Copy {
  readonly set = new ExpiringSet()
  /** What Redis has shown since the scan began. A copy that was empty then needs no such record. */
  private confirmed: ExpiringSet | undefined
  private unchecked: ReturnType<ExpiringSet['batches']> | undefined
  private readonly reported = new Set<string>()

  constructor(
    private readonly name: string,
    private readonly log: Logger,
  ) {}

  apply(members: Member[]): void {
    const now = performance.now()
    const skipped: string[] = []
    for (const [member, deadline] of members) {
      const entry = entryOf(member)
      // `remove` could never reach a member in another spelling.
      if (entry?.text !== member) {
        skipped.push(member)
      } else if (deadline <= now) {
        this.set.delete(entry)
      } else {
        this.set.put(entry, deadline === Infinity ? null : deadline)
        this.confirmed?.put(entry, null)
      }
    }
    this.report(skipped)
  }

  beginScan(): void {
    this.endScan()
    if (this.set.stored > 0) this.confirmed = new ExpiringSet()
  }

  /** After the last page, drops some entries that Redis no longer has, until it says `'done'`. */
  async dropUnconfirmed(): Promise<'more' | 'done'> {
    const { confirmed } = this
    if (confirmed === undefined) return 'done'
    this.unchecked ??= this.set.batches()
    const batch = await this.unchecked.next()
    if (batch.done === true) return 'done'
    for (const { entry } of batch.value) {
      if (confirmed.deadlineOf(entry) === undefined) this.set.delete(entry)
    }
    return 'more'
  }

  endScan(): void {
    this.confirmed = undefined
    this.unchecked = undefined
  }

  private report(skipped: string[]): void {
    if (this.reported.size >= MAX_REPORTED) return
    const fresh = skipped.filter((member) => !this.reported.has(quote(member)))
    if (fresh.length === 0) return
    for (const member of fresh) this.reported.add(quote(member))
    const spelling = entryOf(fresh[0])?.text
    const reason = spelling === undefined ? 'is not a range' : `must be written "${spelling}"`
    this.log.warn(
      { list: this.name, skipped: fresh.length },
      `range list "${this.name}" skips a member in Redis: ${quote(fresh[0])} ${reason}`,
    )
  }
}
