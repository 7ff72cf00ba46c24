import type { Address } from '../address/address'
import type { RangeSet } from '../address/range-set'

/** A list with a name. Replacing its matcher changes every rule that uses it, in one assignment. */
export interface NamedList {
  readonly name: string
  matcher: Matcher
  /** It was declared as `[]`, or is filled at run time, so being empty is no mistake. */
  mayBeEmpty: boolean
  /** When its contents were last known to be current. `null` until it has any. */
  loadedAt: Date | null
  /** When its contents last changed, or first arrived. `null` until it has any. */
  changedAt: Date | null
  /** How its contents were read. `null` if they were given as ranges, or it has none. */
  readAs: string | null
  /** Why its source last failed, until it loads again. */
  error: string | null
  /** Loads it now, for `ipRanges.reload`. Whatever keeps the list in step with a source sets it. */
  reload?: () => Promise<void>
}

function isSameWords(left: Uint32Array, right: Uint32Array): boolean {
  const bytesOf = ({ buffer, byteOffset, byteLength }: Uint32Array): Buffer =>
    Buffer.from(buffer, byteOffset, byteLength)
  return bytesOf(left).equals(bytesOf(right))
}

function isSameSet(left: RangeSet, right: RangeSet): boolean {
  return (
    isSameWords(left.ipv4.bounds, right.ipv4.bounds) &&
    isSameWords(left.ipv6.bounds, right.ipv6.bounds)
  )
}

/** Compiled ranges: the literal ones, and the named lists as they are at each moment. */
export class Matcher {
  constructor(
    private readonly literal: RangeSet,
    private readonly lists: readonly NamedList[] = [],
    /** Whether it matches a peer on a Unix socket or a named pipe. */
    readonly unix = false,
  ) {}

  has(address: Address): boolean {
    return this.literal.has(address) || (this.lists.length > 0 && this.isInAList(address))
  }

  private isInAList(address: Address): boolean {
    const { lists } = this
    for (let index = 0; index < lists.length; index++) {
      if (lists[index].matcher.has(address)) return true
    }
    return false
  }

  /** It matches nobody, and none of the lists that it names is allowed to be empty. */
  get isEmpty(): boolean {
    return (
      !this.unix &&
      this.literal.isEmpty &&
      this.lists.every((list) => !list.mayBeEmpty && list.matcher.isEmpty)
    )
  }

  /** The number of ranges, with those of the lists that it names. */
  get size(): number {
    return this.sets().reduce((size, set) => size + set.size, 0)
  }

  /** Whether both hold the same ranges, whatever their order, and however often each was given. */
  hasSameRanges(other: Matcher): boolean {
    const ours = this.sets().filter((set) => !set.isEmpty)
    const theirs = other.sets().filter((set) => !set.isEmpty)
    return ours.length === theirs.length && ours.every((set, at) => isSameSet(set, theirs[at]))
  }

  isMadeOf(ranges: RangeSet): boolean {
    return this.literal === ranges
  }

  uses(list: NamedList): boolean {
    return this.lists.some((used) => used === list || used.matcher.uses(list))
  }

  sets(): RangeSet[] {
    return [this.literal, ...this.lists.flatMap((list) => list.matcher.sets())]
  }
}
