// Finds what stands beneath the key that `column` names.
import { quote } from '../../text'
import { ListError } from './entries'
import { isObject, type JsonObject, type Located, membersOf } from './json-stream'
import { ADDRESS_LIKE, holdsRanges, LIFTED, roleOf } from './words'

const isNested = (value: unknown): value is object => typeof value === 'object' && value !== null

/** The strings of each array of ranges, and each object as a record without its nested parts. */
function* itemsBeneath(value: object, line: number, isTheKey: boolean): Generator<Located> {
  if (isObject(value)) {
    const fields = Object.entries(value).filter(([, field]) => !isNested(field))
    yield { value: Object.fromEntries(fields), line }
  }
  // Other arrays of strings hold tags and the like.
  const isOfRanges =
    Array.isArray(value) &&
    (isTheKey || value.some((item) => typeof item === 'string' && ADDRESS_LIKE.test(item)))
  for (const member of membersOf(value)) {
    checkNotLifted(member)
    if (isNested(member.value)) yield* itemsBeneath(member.value, member.line, false)
    else if (isOfRanges) yield member
  }
}

function checkNotLifted({ key = '', value, line }: Located): void {
  if (!LIFTED.test(key) || !isNested(value) || !ADDRESS_LIKE.test(JSON.stringify(value))) return
  const cure = 'Give "column" the dotted path of the ranges that you want.'
  throw new ListError(`the entries under ${quote(key)} are no longer in force. ${cure}`, line)
}

/** A bare address takes the prefix length that its record gives. */
function withLength({ key, value }: Located, record: JsonObject): unknown {
  if (typeof value !== 'string' || /[/*-]/.test(value)) return value
  const [, length] =
    Object.entries(record).find(([other, field]) => {
      const isLength = other !== key && roleOf(other) === 'length' && field !== null && field !== ''
      return isLength && (!holdsRanges(String(field)) || String(field).startsWith('255.'))
    }) ?? []
  return length === undefined ? value : `${value}/${String(length).replace(/^\//, '')}`
}

export class KeySearch {
  isFound = false
  /** The path of a match that was passed over, since an object round it has the key itself. */
  shadowed: string | undefined
  private readonly ending: string

  constructor(column: string) {
    this.ending = `.${column.toLowerCase()}`
  }

  *itemsIn(value: unknown, path = '', isShadowed = false): Generator<Located> {
    if (!isNested(value)) return
    const pathOf = (key?: string): string => (key === undefined ? path : `${path}.${key}`)
    const matches = (key?: string): boolean =>
      key !== undefined && pathOf(key).toLowerCase().endsWith(this.ending)
    const hasKey = isObject(value) && Object.keys(value).some(matches)

    for (const member of membersOf(value)) {
      if (!matches(member.key)) {
        for (const item of this.itemsIn(member.value, pathOf(member.key), isShadowed || hasKey)) {
          if (!this.ending.includes(`.${member.key?.toLowerCase()}.`)) checkNotLifted(member)
          yield item
        }
      } else if (isShadowed) {
        this.shadowed ??= pathOf(member.key).slice(1)
      } else {
        this.isFound = true
        if (isNested(member.value)) yield* itemsBeneath(member.value, member.line, true)
        else if (member.value !== null && member.value !== '') {
          yield { ...member, value: withLength(member, value as JsonObject) }
        }
      }
    }
  }
}
