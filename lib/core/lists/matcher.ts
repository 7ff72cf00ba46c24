import type { Address } from '../address/address'
import { rangeSetOf } from '../address/parse-range'
import type { RangeSet } from '../address/range-set'
import type { ExpiringSet } from './editable/expiring-set'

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

function isSameEntries(left: Matcher, right: Matcher): boolean {
  const [ours, theirs] = [left.entrySets(), right.entrySets()]
  return ours.length === theirs.length && ours.every((set) => theirs.includes(set))
}

/** Compiled ranges: the literal ones, and the named lists as they are at each moment. */
export class Matcher {
  constructor(
    readonly literal: RangeSet,
    readonly lists: readonly NamedList[] = [],
    /** Whether it matches a peer on a Unix socket or a named pipe. */
    readonly unix = false,
  ) {}

  has(address: Address): boolean {
    // Stryker disable next-line ConditionalExpression,EqualityOperator: it only spares a call.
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
    return [...this.sets(), ...this.entrySets()].reduce((size, set) => size + set.size, 0)
  }

  /** Whether both hold the same ranges, whatever their order, and however often each was given. */
  hasSameRanges(other: Matcher): boolean {
    if (!isSameEntries(this, other)) return false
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

  /** The fixed ranges. Entries that come and go are in `entrySets`. */
  sets(): RangeSet[] {
    return [this.literal, ...this.lists.flatMap((list) => list.matcher.sets())]
  }

  entrySets(): ExpiringSet[] {
    return this.lists.flatMap((list) => list.matcher.entrySets())
  }
}

/** The matcher of a list with entries. It is a class apart, so that other lists pay nothing. */
export class EditableMatcher extends Matcher {
  /** `fixed` has what the list holds beside its entries. */
  constructor(
    private readonly entries: ExpiringSet,
    fixed?: Matcher,
  ) {
    super(fixed?.literal ?? rangeSetOf([]), fixed?.lists)
  }

  override has(address: Address): boolean {
    return this.entries.has(address) || super.has(address)
  }

  override entrySets(): ExpiringSet[] {
    return [this.entries, ...super.entrySets()]
  }
}
