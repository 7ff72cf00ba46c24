import { INTERNAL_KINDS, LOCAL_BLOCKS } from '../address/kind'
import { isAddressAndNetmask } from '../address/netmask'
import { addRange, rangeSetOf, RangeSyntaxError } from '../address/parse-range'
import { RangeSetBuilder } from '../address/range-set-builder'
import type { Logger } from '../logger'
import { ClientIpError } from '../options/errors'
import { VENDOR_NAMES } from '../options/feeds'
import { type Options, type RangeSource, rangesSchema } from '../options/schema'
import { nearest, suggest } from '../options/suggest'
import type { Ranges } from '../options/types'
import { validate } from '../options/validate'
import { quote } from '../text'
import bundled from './bundled.json'
import { familyCovered } from './coverage'
import { CutBlockWatch } from './cut-block-watch'
import { LockoutWatch } from './lockout-watch'
import { Matcher, type NamedList } from './matcher'

const CONSTANT_NAMES = new Map<string, readonly string[]>([
  ...Object.entries(LOCAL_BLOCKS),
  ['uniquelocal', LOCAL_BLOCKS.private],
  ['any', ['0.0.0.0/0', '::/0']],
])
const RESERVED_NAMES = [...CONSTANT_NAMES.keys(), 'internal', 'unix']
// It has a letter and no colon, so it cannot be an address.
const LIST_NAME = /^(?!0x)[\d_.-]*[a-z][\w.-]*$/i

export interface ListStatus {
  readonly name: string
  /** The number of ranges. */
  readonly size: number
  /** When the list was last known to be current; `null` if it has never loaded. */
  readonly loadedAt: Date | null
  /** When its ranges last changed, or first arrived; `null` if it has never loaded. */
  readonly changedAt: Date | null
  /** How its source was read, in words for people; `null` if nothing was read. */
  readonly readAs: string | null
  /** Its source has failed, so it is an older list, or an empty one. */
  readonly stale: boolean
  readonly error: string | null
}

function joinNetmasks(text: string): string {
  return text.replace(
    /(?<![^\s,])([\d.]{7,15})[ \t]+(?=(2[45][\d.]{7,13})(?![^\s,]))/g,
    (whole, address, mask) => (isAddressAndNetmask(address, mask, true) ? `${address}/` : whole),
  )
}

export function itemsOf(ranges: Ranges): string[] {
  return [ranges]
    .flat()
    .flatMap((text) => joinNetmasks(text).split(/[\s,]+/))
    .filter((item) => item !== '')
}

export function isSource(value: Ranges | RangeSource): value is RangeSource {
  return typeof value === 'object' && !Array.isArray(value)
}

export function isPlace(item: string): boolean {
  return /^(?:country|asn):/i.test(item)
}

function addOptionRange(builder: RangeSetBuilder, item: string, option: string): void {
  if (isPlace(item))
    throw new ClientIpError(
      'INVALID_RANGE',
      option,
      `${quote(item)} is an estimate, and no range.`,
      'It can stand only in "allow", "deny" and "except" themselves.',
    )
  // Not quoted, since a URL may hold a token.
  if (item.includes('://'))
    throw new ClientIpError(
      'INVALID_RANGE',
      option,
      'a URL is not a range.',
      'Define a list in "ranges" with { url }.',
    )
  try {
    addRange(builder, item)
  } catch (error) {
    throw error instanceof RangeSyntaxError
      ? new ClientIpError('INVALID_RANGE', option, error.message)
      : error
  }
}

/** What can be checked before the names are known. */
export function checkSyntax(items: string[], option: string): void {
  const builder = new RangeSetBuilder()
  for (const item of items) {
    if (!LIST_NAME.test(item)) addOptionRange(builder, item, option)
  }
}

/** Turns ranges into matchers, and holds the named lists that they refer to. */
export class RangeRegistry {
  private readonly lists = new Map<string, NamedList>()
  private readonly bounded: Array<{ matcher: Matcher; option: string }> = []
  private readonly declared: NamedList[]
  private readonly cutBlocks: CutBlockWatch
  readonly lockouts: LockoutWatch

  constructor(
    { ranges = {}, internal = INTERNAL_KINDS }: Pick<Options, 'ranges' | 'internal'>,
    private readonly log?: Logger,
  ) {
    this.cutBlocks = new CutBlockWatch(log)
    const definitions = Object.entries(ranges)
    this.declared = definitions.map(([name, definition]) =>
      this.declare(
        name,
        isSource(definition) || (Array.isArray(definition) && definition.length === 0),
      ),
    )
    for (const name of VENDOR_NAMES) {
      const isWrittenOut = definitions.some(
        ([key, definition]) => key.toLowerCase() === name && !isSource(definition),
      )
      if (isWrittenOut) continue
      const list = this.lists.get(name) ?? this.add(name, false)
      Object.assign(list, {
        matcher: new Matcher(rangeSetOf(bundled[name].ranges)),
        loadedAt: new Date(bundled[name].date),
        changedAt: new Date(bundled[name].date),
        readAs: 'bundled copy',
      })
    }
    this.lockouts = new LockoutWatch(
      this.declared.filter(({ name }) => isSource(ranges[name])),
      this.add('internal', false),
      log,
    )

    for (const [name, definition] of definitions) {
      if (!isSource(definition)) this.define(this.list(name), definition, `ranges.${name}`)
    }
    this.define(this.list('internal'), internal, 'internal')
    if (this.list('internal').matcher.isEmpty) {
      throw new ClientIpError(
        'EMPTY_ALLOW',
        'internal',
        'the list is empty, so internal-only routes would admit nobody.',
        'Name some ranges, or leave the option out.',
      )
    }
  }

  list(name: string): NamedList {
    const list = this.lists.get(name.toLowerCase())
    if (list === undefined) throw this.unknownList(name)
    return list
  }

  /** `unix` has a meaning only where the ranges describe a peer. */
  compile(ranges: Ranges, option: string, subject: 'client' | 'peer' = 'client'): Matcher {
    const builder = new RangeSetBuilder()
    const lists = new Set<NamedList>()
    let unix = false
    for (const item of itemsOf(ranges)) {
      const name = item.toLowerCase()
      const list = this.lists.get(name)
      if (list !== undefined) lists.add(list)
      else if (name === 'unix' && subject === 'peer') unix = true
      else this.addLiteral(builder, item, option)
    }
    return new Matcher(builder.build(), [...lists], unix)
  }

  /** From now on, refuses any change of a list that would make `matcher` cover everyone. */
  keepBounded(matcher: Matcher, option: string): void {
    this.bounded.push({ matcher, option })
  }

  /** The work behind `app.ipRanges.set`. */
  set(name: string, ranges: Ranges): void {
    if (typeof name !== 'string' || name.toLowerCase() === 'internal')
      throw this.unknownList(String(name))
    const list = this.list(name)
    validate(rangesSchema, ranges, `ranges.${name}`)
    this.define(list, ranges, `ranges.${name}`)
    list.mayBeEmpty = true
  }

  /** The work behind `app.ipRanges.status`. */
  status(): ListStatus[] {
    return this.declared.map(({ name, matcher, loadedAt, changedAt, readAs, error }) => ({
      name,
      size: matcher.size,
      loadedAt: loadedAt && new Date(loadedAt),
      changedAt: changedAt && new Date(changedAt),
      readAs,
      stale: error !== null,
      error,
    }))
  }

  /** Swaps a list's contents, or throws and leaves them as they were. */
  replace(list: NamedList, matcher: Matcher, loadedAt = new Date()): void {
    const previous = list.matcher
    list.matcher = matcher
    for (const trust of this.bounded) {
      const family = trust.matcher.uses(list) ? familyCovered(trust.matcher) : undefined
      if (family !== undefined) {
        list.matcher = previous
        throw new ClientIpError(
          'TRUSTS_EVERYONE',
          `ranges.${list.name}`,
          `the list would make ${trust.option} cover all of ${family}.`,
          'List only your proxies.',
        )
      }
    }
    if (list.loadedAt === null || !matcher.hasSameRanges(previous))
      this.noteChange(list, previous, loadedAt)
    list.loadedAt = loadedAt
    this.lockouts.check(list)
  }

  private noteChange(list: NamedList, previous: Matcher, changedAt: Date): void {
    list.changedAt = changedAt
    for (const outer of this.declared) {
      if (outer.matcher.uses(list)) outer.changedAt = new Date()
    }
    const isStartingUp = list.loadedAt === null && list.error === null
    if (isStartingUp) return
    const [sizeBefore, size] = [previous.size, list.matcher.size]
    this.log?.info(
      { list: list.name, sizeBefore, size },
      `range list "${list.name}" changed; its size was ${sizeBefore}, and is ${size}`,
    )
  }

  private declare(name: string, mayBeEmpty: boolean): NamedList {
    const key = name.toLowerCase()
    if (!LIST_NAME.test(name)) {
      throw new ClientIpError(
        'INVALID_OPTION',
        'ranges',
        `${quote(name)} cannot name a list.`,
        'Use letters, and if you like digits, "-", "_" and ".".',
      )
    }
    if (RESERVED_NAMES.includes(key) || this.lists.has(key)) {
      throw new ClientIpError(
        'INVALID_OPTION',
        `ranges.${name}`,
        `the name "${key}" is taken (names ignore letter case).`,
        'Choose another.',
      )
    }
    return this.add(name, mayBeEmpty)
  }

  private add(name: string, mayBeEmpty: boolean): NamedList {
    const list = {
      name,
      matcher: new Matcher(rangeSetOf([])),
      mayBeEmpty,
      loadedAt: null,
      changedAt: null,
      readAs: null,
      error: null,
    }
    this.lists.set(name.toLowerCase(), list)
    return list
  }

  private define(list: NamedList, ranges: Ranges, option: string): void {
    const matcher = this.compile(ranges, option)
    if (matcher.uses(list)) {
      throw new ClientIpError(
        'INVALID_RANGE',
        option,
        `"${list.name}" refers to itself, directly or through another list.`,
        'Write out its ranges.',
      )
    }
    this.replace(list, matcher)
    list.readAs = null
  }

  private addLiteral(builder: RangeSetBuilder, item: string, option: string): void {
    const blocks = CONSTANT_NAMES.get(item.toLowerCase())
    if (blocks === undefined && LIST_NAME.test(item)) throw this.unknownName(item, option)
    for (const range of blocks ?? [item]) addOptionRange(builder, range, option)
    this.cutBlocks.check(item, option)
  }

  private unknownName(item: string, option: string): ClientIpError {
    if (item.toLowerCase() === 'unix')
      return new ClientIpError(
        'INVALID_RANGE',
        option,
        'a client always has an address.',
        '"unix" can stand only in "trust".',
      )
    const names = [...new Set([...RESERVED_NAMES, ...this.lists.keys()])]
    const match = item.toLowerCase() === 'localhost' ? 'loopback' : nearest(item, names)
    const problem = `${quote(item)} is neither a range nor the name of one.`
    return match === undefined
      ? new ClientIpError(
          'INVALID_RANGE',
          option,
          `${problem} The names are ${names.join(', ')}.`,
          'For a host name, define a list in "ranges" with { hostname }.',
        )
      : new ClientIpError('INVALID_RANGE', option, `${problem} Did you mean "${match}"?`)
  }

  private unknownList(name: string): ClientIpError {
    const replaceable = [...this.lists.keys()].filter((key) => key !== 'internal')
    return new ClientIpError(
      'UNKNOWN_LIST',
      'ranges',
      `${quote(name)} is not a list that can be replaced.`,
      `Declare it in the "ranges" option first. ${suggest(name, replaceable)}`,
    )
  }
}
