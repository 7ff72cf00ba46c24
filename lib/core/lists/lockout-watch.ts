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
  private readonly denials = new Map<string, Denial>()
  private readonly unwarned: Set<NamedList>

  constructor(
    loadedLists: NamedList[],
    private readonly internal: NamedList,
    private readonly log: Logger | undefined,
  ) {
    this.unwarned = new Set(loadedLists)
  }

  /** `text` is the same for equal rules, so that they are kept only once. */
  watch(text: string, denial: Denial): void {
    if (this.denials.has(text) || ![...this.unwarned].some((list) => denial.deny.uses(list))) return
    this.denials.set(text, denial)
    for (const list of this.unwarned) this.check(list, [denial])
  }

  check(list: NamedList, denials: Iterable<Denial> = this.denials.values()): void {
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
