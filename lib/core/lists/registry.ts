import { INTERNAL_KINDS } from '../address/kind'
import { rangeSetOf } from '../address/parse-range'
import { RangeSetBuilder } from '../address/range-set-builder'
import type { Logger } from '../logger'
import { ClientIpError } from '../options/errors'
import { VENDOR_NAMES } from '../options/feeds'
import { type ContainerName, containersIn } from '../options/presets'
import { type Options, type RangeSource, rangesSchema } from '../options/schema'
import { suggest } from '../options/suggest'
import type { Ranges } from '../options/types'
import { validate } from '../options/validate'
import { quote } from '../text'
import bundled from './bundled.json'
import { familyCovered } from './coverage'
import { CutBlockWatch } from './cut-block-watch'
import { EditableLists } from './editable/editable-lists'
import type { ListEditor } from './editable/editor'
import {
  addOptionRange,
  CONSTANT_NAMES,
  itemsOf,
  LIST_NAME,
  RESERVED_NAMES,
  unknownName,
} from './items'
import { LockoutWatch } from './lockout-watch'
import { Matcher, type NamedList } from './matcher'

const CLOSED = 'the lists have been closed, so it will not load again'

/**
 * The state of one list in the `ranges` option.
 * @example const stale: ListStatus[] = app.ipRanges.status().filter((list) => list.stale)
 */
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
  /** Its source has failed or been closed, so it is an older list, or an empty one. */
  readonly stale: boolean
  readonly error: string | null
}

export function isSource(value: Ranges | RangeSource): value is RangeSource {
  return typeof value === 'object' && !Array.isArray(value)
}

function emptyList(name: string, mayBeEmpty: boolean): NamedList {
  return {
    name,
    matcher: new Matcher(rangeSetOf([])),
    mayBeEmpty,
    loadedAt: null,
    changedAt: null,
    readAs: null,
    error: null,
  }
}

/** Entries come and go without the registry, and without a line in the log. */
function lastChangeOf(matcher: Matcher, replacedAt: Date): Date {
  const times = matcher.entrySets().map(({ changedAt }) => changedAt ?? 0)
  return new Date(Math.max(replacedAt.getTime(), ...times))
}

/** Turns ranges into matchers, and holds the named lists that they refer to. */
export class RangeRegistry {
  private readonly lists = new Map<string, NamedList>()
  private readonly bounded: Array<{ matcher: Matcher; option: string }> = []
  private readonly declared: NamedList[]
  private readonly withSource: NamedList[]
  private readonly matchersByName = new Map<string, Matcher>()
  private isClosed = false
  readonly cutBlocks: CutBlockWatch
  readonly lockouts: LockoutWatch
  readonly editable: EditableLists
  /** The addresses of each container in `proxies`. No ranges can name these lists. */
  readonly containers = new Map<ContainerName, NamedList>()

  /** With a `base`, `internal` follows that registry's. */
  constructor(
    { ranges = {}, internal, proxies }: Pick<Options, 'ranges' | 'internal' | 'proxies'>,
    private readonly log?: Logger,
    base?: RangeRegistry,
  ) {
    this.cutBlocks = new CutBlockWatch(log)
    this.editable = new EditableLists(
      (names, option) => this.compile(names, option),
      this.cutBlocks,
    )
    const definitions = Object.entries(ranges)
    this.declared = definitions.map(([name, definition]) => {
      const isEmptyArray = Array.isArray(definition) && definition.length === 0
      const list = this.declare(name, isSource(definition) || isEmptyArray)
      if (isEmptyArray) this.editable.declareInMemory(list)
      return list
    })
    const writtenOut = definitions.filter(([, definition]) => !isSource(definition))
    for (const vendor of VENDOR_NAMES) {
      if (!writtenOut.some(([name]) => name.toLowerCase() === vendor)) this.useBundledCopy(vendor)
    }
    this.withSource = this.declared.filter(({ name }) => isSource(ranges[name]))
    this.lockouts = new LockoutWatch(this.withSource, this.add('internal', false), log)

    for (const [name, definition] of definitions) {
      if (!isSource(definition)) this.define(this.list(name), definition, `ranges.${name}`)
    }
    for (const name of containersIn(proxies)) this.containers.set(name, emptyList(name, true))
    if (base === undefined) this.defineInternal(internal)
    else this.replace(this.list('internal'), new Matcher(rangeSetOf([]), [base.list('internal')]))
  }

  private defineInternal(internal: Ranges | undefined): void {
    // With a container, ContainerWatch adds this machine's networks once it knows their gateways.
    const defaultInternal = this.containers.size > 0 ? 'loopback' : INTERNAL_KINDS
    this.define(this.list('internal'), internal ?? defaultInternal, 'internal')
    if (!this.list('internal').matcher.isEmpty) return
    throw new ClientIpError(
      'EMPTY_ALLOW',
      'internal',
      'the list is empty, so internal-only routes would admit nobody.',
      'Name some ranges, or leave the option out.',
    )
  }

  list(name: string): NamedList {
    const list = this.lists.get(name.toLowerCase())
    if (list === undefined) throw this.unknownList(name)
    return list
  }

  /** `unix` has a meaning only where the ranges describe a peer. */
  compile(ranges: Ranges, option: string, subject: 'client' | 'peer' = 'client'): Matcher {
    return this.compileItems(itemsOf(ranges), option, subject)
  }

  private compileItems(items: string[], option: string, subject: 'client' | 'peer'): Matcher {
    const builder = new RangeSetBuilder()
    const lists = new Set<NamedList>()
    let unix = false
    for (const item of items) {
      const name = item.toLowerCase()
      const list = this.lists.get(name)
      if (list !== undefined) lists.add(list)
      else if (name === 'unix' && subject === 'peer') unix = true
      else this.addLiteral(builder, item, option)
    }
    const matcher = new Matcher(builder.build(), [...lists], unix)
    if (subject === 'peer') this.editable.noteTrust(matcher, option)
    return matcher
  }

  /** As `compile`, for one name. There are few names, so each is compiled only once. */
  named(name: string, option: string): Matcher {
    const key = name.toLowerCase()
    const matcher = this.matchersByName.get(key) ?? this.compile(name, option)
    this.matchersByName.set(key, matcher)
    return matcher
  }

  /** Whether the name is `internal`, or that of a list which names it. */
  holdsInternal(name: string): boolean {
    const [list, internal] = [this.lists.get(name.toLowerCase()), this.list('internal')]
    return list === internal || list?.matcher.uses(internal) === true
  }

  /** Matches the addresses that a container has at each moment. */
  compileContainer(name: ContainerName): Matcher {
    return new Matcher(rangeSetOf([]), [this.containers.get(name) as NamedList])
  }

  /** From now on, refuses any change of a list that would make `matcher` cover everyone. */
  keepBounded(matcher: Matcher, option: string): void {
    this.bounded.push({ matcher, option })
  }

  /** The work behind `app.ipRanges.set`. */
  set(name: string, ranges: Ranges): void {
    if (typeof name !== 'string' || name.toLowerCase() === 'internal') {
      throw this.unknownList(String(name))
    }
    const list = this.list(name)
    validate(rangesSchema, ranges, `ranges.${name}`)
    this.define(list, ranges, `ranges.${name}`)
    list.mayBeEmpty = true
  }

  /** What does the work behind `app.ipRanges.add`, `remove` and `entries`. */
  editorOf(name: string): ListEditor {
    if (typeof name !== 'string') throw this.unknownList(String(name))
    return this.editable.editorOf(this.list(name))
  }

  /** The work behind `app.ipRanges.reload`. */
  async reload(name: string): Promise<void> {
    if (typeof name !== 'string' || name.toLowerCase() === 'internal') {
      throw this.unknownList(String(name))
    }
    const list = this.list(name)
    if (list.reload !== undefined) return list.reload()
    throw new ClientIpError(
      'INVALID_OPTION',
      `ranges.${list.name}`,
      'the list has no source to reload.',
      'Give it one, such as "file", "url" or "load".',
    )
  }

  /** The work behind `app.ipRanges.status`. */
  status(): ListStatus[] {
    const containers = [...this.containers.values()]
    const ended = this.isClosed ? [...this.withSource, ...containers] : []
    return [...this.declared, ...containers].map((list) => {
      const { name, matcher, loadedAt, changedAt, readAs } = list
      const error = ended.includes(list) ? CLOSED : list.error
      return {
        name,
        size: matcher.size,
        loadedAt: loadedAt && new Date(loadedAt),
        changedAt: changedAt && lastChangeOf(matcher, changedAt),
        readAs,
        stale: error !== null,
        error,
      }
    })
  }

  close(): void {
    this.isClosed = true
    this.editable.close()
  }

  /** Swaps a list's contents, or throws and leaves them as they were. */
  replace(list: NamedList, matcher: Matcher, loadedAt = new Date()): void {
    const previous = list.matcher
    list.matcher = matcher
    try {
      this.checkStillBounded(list)
    } catch (error) {
      list.matcher = previous
      throw error
    }
    if (list.loadedAt === null || !matcher.hasSameRanges(previous)) {
      this.noteChange(list, previous, loadedAt)
    }
    list.loadedAt = loadedAt
    this.lockouts.check(list)
  }

  private checkStillBounded(changed: NamedList): void {
    for (const { matcher, option } of this.bounded) {
      if (!matcher.uses(changed)) continue
      const family = familyCovered(matcher)
      if (family === undefined) continue
      throw new ClientIpError(
        'TRUSTS_EVERYONE',
        `ranges.${changed.name}`,
        `the list would make ${option} cover all of ${family}.`,
        'List only your proxies.',
      )
    }
  }

  private useBundledCopy(vendor: (typeof VENDOR_NAMES)[number]): void {
    const { ranges, date } = bundled[vendor]
    const list = this.lists.get(vendor) ?? this.add(vendor, false)
    list.matcher = new Matcher(rangeSetOf(ranges))
    list.loadedAt = new Date(date)
    list.changedAt = new Date(date)
    list.readAs = 'bundled copy'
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
    const list = emptyList(name, mayBeEmpty)
    this.lists.set(name.toLowerCase(), list)
    return list
  }

  private define(list: NamedList, ranges: Ranges, option: string): void {
    const items = itemsOf(ranges)
    const matcher = this.compileItems(items, option, 'client')
    if (matcher.uses(list)) {
      throw new ClientIpError(
        'INVALID_RANGE',
        option,
        `"${list.name}" refers to itself, directly or through another list.`,
        'Write out its ranges.',
      )
    }
    this.editable.checkReplacement(list, matcher)
    this.replace(list, matcher)
    this.editable.noteReplacement(list, items)
    list.readAs = null
  }

  private addLiteral(builder: RangeSetBuilder, item: string, option: string): void {
    const blocks = CONSTANT_NAMES.get(item.toLowerCase())
    if (blocks === undefined && LIST_NAME.test(item)) {
      throw unknownName(item, this.lists.keys(), option)
    }
    for (const range of blocks ?? [item]) addOptionRange(builder, range, option)
    this.cutBlocks.check(item, option)
  }

  private unknownList(name: string): ClientIpError {
    if (name.toLowerCase() === 'internal') {
      const problem = '"internal" cannot be changed or reloaded itself.'
      const hint = 'Declare a list in "ranges", and name it in the "internal" option.'
      return new ClientIpError('UNKNOWN_LIST', 'ranges', problem, hint)
    }
    const names = [...this.lists.keys()].filter((key) => key !== 'internal')
    return new ClientIpError(
      'UNKNOWN_LIST',
      'ranges',
      `${quote(name)} is not a declared list.`,
      `Declare it in the "ranges" option first. ${suggest(name, names)}`,
    )
  }
}
