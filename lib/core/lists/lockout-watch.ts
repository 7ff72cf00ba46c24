import type { Logger } from '../logger'
import { sharedAddress } from './coverage'
import type { Matcher, NamedList } from './matcher'

interface Denial {
  readonly deny: Matcher
  readonly except: Matcher | null
}

/**
 * Public block lists often hold loopback and the private ranges. In `deny`, they would refuse
 * health checks and staff.
 */
export class LockoutWatch {
  private readonly denials = new Map<string, WeakRef<Denial>>()
  /** Only the rules keep their denial alive, so that discarded rules leave nothing behind. */
  private readonly denialOfRules = new WeakMap<object, Denial>()
  private readonly cleaner = new FinalizationRegistry((text: string) => {
    if (this.denials.get(text)?.deref() === undefined) this.denials.delete(text)
  })
  private readonly unwarned: Set<NamedList>

  constructor(
    loadedLists: NamedList[],
    private readonly internal: NamedList,
    private readonly log: Logger | undefined,
  ) {
    this.unwarned = new Set(loadedLists)
  }

  /** Watches while `rules` live. `text` is the same for equal rules, which share a watch. */
  watch(rules: object, text: string, denial: Denial): void {
    if (![...this.unwarned].some((list) => denial.deny.uses(list))) return
    const shared = this.denials.get(text)?.deref()
    this.denialOfRules.set(rules, shared ?? denial)
    if (shared !== undefined) return
    this.denials.set(text, new WeakRef(denial))
    this.cleaner.register(denial, text)
    for (const list of this.unwarned) this.check(list, [denial])
  }

  private liveDenials(): Denial[] {
    return [...this.denials.values()].flatMap((reference) => reference.deref() ?? [])
  }

  check(list: NamedList, denials = this.liveDenials()): void {
    for (const { deny, except } of denials) {
      if (!this.unwarned.has(list) || !deny.uses(list)) continue
      const address = sharedAddress(this.internal.matcher, list.matcher, except)
      if (address === undefined) continue
      this.unwarned.delete(list)
      this.log?.warn(
        { list: list.name },
        `the list "${list.name}" is used in "deny", and holds internal addresses such as ` +
          `${address}. To go on admitting them, add except: "internal" to those rules.`,
      )
    }
  }
}
