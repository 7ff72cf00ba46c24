// Finds what stands beneath the key that `column` names.
import { quote } from '../../text'
import { ListError } from './entries'
import { isNested, isObject, type JsonObject, type Located, membersOf } from './json-stream'
import {
  ADDRESS_LIKE,
  holdsRanges,
  isBare,
  roleOf,
  type Verdict,
  verdictOf,
  withLength,
} from './words'

/** Given for each object on the way, so that the caller can pause in a long search. */
export const NOTHING_YET: Located = { value: undefined, line: 0 }

/** The keys that lead to a value, and the line of each. */
type Path = ReadonlyArray<{ readonly key: string; readonly line: number }>

const isAddressLike = (value: unknown): boolean =>
  typeof value === 'string' && ADDRESS_LIKE.test(value)

function extend(path: Path, { key, line }: Located): Path {
  return key === undefined ? path : [...path, { key, line }]
}

export function checkKeyIsNoAddress(key: string | undefined, line: number): void {
  if (key === undefined || !ADDRESS_LIKE.test(key)) return
  throw new ListError(`the key ${quote(key)} is an address. For such a format, give "parse".`, line)
}

/** A bare address takes the prefix length that its record gives. */
function rangeIn({ key, value }: Located, record: JsonObject): unknown {
  if (typeof value !== 'string' || !isBare(value)) return value
  for (const [other, field] of Object.entries(record)) {
    if (other === key || field === null || field === '' || roleOf(other) !== 'length') continue
    const length = String(field).replace(/^\//, '')
    if (!holdsRanges(length) || length.startsWith('255.')) return withLength(value, String(field))
  }
  return value
}

export class KeySearch {
  isFound = false
  /** The path of a match that was passed over, since an object round it has the key itself. */
  shadowed: string | undefined
  private readonly pathEnding: string
  private verdict: Verdict | undefined

  constructor(column: string) {
    this.pathEnding = `.${column.toLowerCase()}`
  }

  *itemsIn(container: object, path: Path = [], isShadowed = false): Generator<Located> {
    yield NOTHING_YET
    const prefix = path.map(({ key }) => `.${key}`).join('')
    const matches = (key?: string): boolean =>
      key !== undefined && `${prefix}.${key}`.toLowerCase().endsWith(this.pathEnding)
    const hasKey = isObject(container) && Object.keys(container).some(matches)

    for (const member of membersOf(container)) {
      const { key, value } = member
      if (!matches(key)) {
        if (isNested(value)) yield* this.itemsIn(value, extend(path, member), isShadowed || hasKey)
        continue
      }
      if (isShadowed) {
        this.shadowed ??= `${prefix}.${key}`.slice(1)
        continue
      }
      this.isFound = true
      if (isNested(value)) {
        yield* this.itemsBeneath(value, member.line, path, true)
      } else if (value !== null && value !== '') {
        this.checkVerdicts(path)
        yield { ...member, value: rangeIn(member, container as JsonObject) }
      }
    }
  }

  /** The strings of each array of ranges, and each object as a record without its nested parts. */
  private *itemsBeneath(
    container: object,
    line: number,
    path: Path,
    isTheKey: boolean,
  ): Generator<Located> {
    const values = Array.isArray(container) ? container : Object.values(container)
    const hasAddresses = values.some(isAddressLike)
    if (hasAddresses) this.checkVerdicts(path)
    if (isObject(container)) {
      const fields = Object.entries(container).filter(([, field]) => !isNested(field))
      yield { value: Object.fromEntries(fields), line }
    }
    // Other arrays of strings hold tags and the like.
    const isOfRanges = Array.isArray(container) && (isTheKey || hasAddresses)
    for (const member of membersOf(container)) {
      checkKeyIsNoAddress(member.key, member.line)
      if (isNested(member.value)) {
        yield* this.itemsBeneath(member.value, member.line, extend(path, member), false)
      } else if (isOfRanges) yield member
    }
  }

  /**
   * A key on the way to a range may say that it is an exception, unless `column` names that key.
   */
  private checkVerdicts(path: Path): void {
    for (const { key, line } of path) {
      const isInColumn = this.pathEnding.includes(`.${key.toLowerCase()}.`)
      const verdict = verdictOf(key)
      if (isInColumn || verdict === undefined) continue
      this.verdict ??= verdict
      if (verdict === this.verdict && verdict !== 'exception') continue
      const cure = 'Give "column" the dotted path of the ranges that you want.'
      throw new ListError(`the entries under ${quote(key)} are exceptions. ${cure}`, line)
    }
  }
}
