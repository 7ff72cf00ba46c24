// JSON.parse cannot pause, cannot stop before it fills the heap, and knows no comments or lines.
import { quote } from '../../text'
import type { Text } from './decode-text'
import { ListError } from './entries'
import { ADDRESS_LIKE, anyOf } from './words'

const TOKEN = anyOf(
  'y',
  /(\s+|(?:\/\/|#)[^\r\n]*|\/\*[^]*?\*\/)/, // space, or a comment
  /("[^"\\\r\n]*(?:\\.[^"\\\r\n]*)*")/, // a string
  /[\w.+-]+/, // a number or a word
  /[[\]{}:,]/, // punctuation
)
const LINE_ENDS = /\r\n?|\n/g
const MAX_TOKEN_LENGTH = 65_536
const MAX_DEPTH = 64
const MAX_KEYS = 4096
// For one object, which is held whole. The largest published feed has a tenth of these.
const MAX_VALUES = 1_000_000
const MAX_CHARACTERS = 32 * 2 ** 20

// Each array and object keeps the lines of its members under this key, for messages.
const LINES = Symbol('lines')

export type JsonObject = Record<string, unknown>

export interface Located {
  readonly value: unknown
  readonly line: number
  /** Its key in an object. */
  readonly key?: string
  /** Its number in an array, from 1. A value at the top that is in no array has 0. */
  readonly item?: number
}

/** An array or object whose closing bracket is still to come. */
interface Open {
  readonly value: unknown[] | JsonObject
  readonly lines: number[]
  key: string
}

/** Whether it is an array or an object. */
export function isNested(value: unknown): value is object {
  return typeof value === 'object' && value !== null
}

export function isObject(value: unknown): value is JsonObject {
  return isNested(value) && !Array.isArray(value)
}

/** The members of an array or object that `readJsonValues` made. */
export function* membersOf(container: object): Generator<Located> {
  const lines = (container as { [LINES]: number[] })[LINES]
  let index = 0
  if (Array.isArray(container)) {
    for (const value of container) yield { value, line: lines[index], item: ++index }
  } else {
    for (const [key, value] of Object.entries(container)) yield { key, value, line: lines[index++] }
  }
}

class JsonReader {
  line = 1
  /** The values at the top that are complete, and the items of an array there. */
  readonly completed: Array<[value: unknown, line: number, item: number]> = []
  private readonly open: Open[] = []
  private expected: 'value' | 'key' | 'colon' | 'comma' = 'value'
  private item = 0
  private firstLine = 1
  private values = 0
  private characters = 0

  invalid(): ListError {
    return new ListError('it starts like JSON, but is not valid JSON', this.line)
  }

  take([token, space, string]: RegExpExecArray): void {
    if (!this.isAtTheTop()) this.characters += token.length
    if (space !== undefined) {
      if (space !== ' ') this.line += space.match(LINE_ENDS)?.length ?? 0
    } else if (token === ']' || token === '}') {
      this.close(token === ']')
    } else if (this.expected === 'comma' && token === ',') {
      this.expected = Array.isArray(this.open.at(-1)?.value) ? 'value' : 'key'
    } else if (this.expected === 'colon' && token === ':') {
      this.expected = 'value'
    } else if (this.expected === 'key' && string !== undefined) {
      this.takeKey(string)
    } else if (this.expected === 'value' && token !== ',' && token !== ':') {
      this.begin(token)
    } else {
      throw this.invalid()
    }
  }

  finish(): void {
    if (this.open.length > 0) throw this.invalid()
  }

  private takeKey(token: string): void {
    const object = this.open[this.open.length - 1]
    if (object.lines.length === MAX_KEYS) throw this.tooLarge()
    const key = this.parse(token) as string
    const members = object.value as JsonObject
    // JSON.parse would keep the last of two equal keys, and lose the addresses of the first.
    if (Object.hasOwn(members, key) && ADDRESS_LIKE.test(JSON.stringify(members[key]))) {
      const problem = `the key ${quote(key)} stands twice in one object.`
      throw new ListError(`${problem} Merge the two.`, this.line)
    }
    object.key = key
    this.expected = 'colon'
  }

  private tooLarge(): ListError {
    return new ListError(
      'this JSON value is too large or too deep. A long list must be an array of strings, ' +
        'or JSON lines.',
      this.firstLine,
    )
  }

  /** Whether the next value stands by itself, or is an item of an array that does. */
  private isAtTheTop(): boolean {
    return this.open.length === 0 || (this.open.length === 1 && Array.isArray(this.open[0].value))
  }

  private parse(token: string): unknown {
    if (token[0] === '"' && !token.includes('\\')) return token.slice(1, -1)
    try {
      return JSON.parse(token)
    } catch {
      throw this.invalid()
    }
  }

  private begin(token: string): void {
    if (this.isAtTheTop()) {
      this.firstLine = this.line
      this.values = 0
      this.characters = 0
    } else {
      this.open[this.open.length - 1].lines.push(this.line)
    }
    this.values++
    const isTooLarge = this.values > MAX_VALUES || this.characters > MAX_CHARACTERS
    if (isTooLarge || this.open.length === MAX_DEPTH) throw this.tooLarge()
    if (token !== '[' && token !== '{') return this.complete(this.parse(token))
    this.open.push({ value: token === '[' ? [] : {}, lines: [], key: '' })
    this.expected = token === '[' ? 'value' : 'key'
  }

  /** A comma before the bracket is allowed. */
  private close(isArray: boolean): void {
    const closed = this.open.pop()
    if (closed === undefined || Array.isArray(closed.value) !== isArray) throw this.invalid()
    const nextMember = isArray ? 'value' : 'key'
    if (this.expected !== 'comma' && this.expected !== nextMember) throw this.invalid()
    if (this.open.length === 0 && isArray) this.expected = 'value'
    else this.complete(Object.defineProperty(closed.value, LINES, { value: closed.lines }))
  }

  private complete(value: unknown): void {
    const parent = this.open.at(-1)
    this.expected = parent === undefined ? 'value' : 'comma'
    if (parent === undefined) this.completed.push([value, this.firstLine, 0])
    else if (this.isAtTheTop()) this.completed.push([value, this.firstLine, ++this.item])
    else if (Array.isArray(parent.value)) parent.value.push(value)
    // Assigning to "__proto__" would set the prototype, so that key gets a harmless name.
    else parent.value[parent.key === '__proto__' ? '__proto__ ' : parent.key] = value
  }
}

/**
 * Reads one JSON value or several, with comments and trailing commas, until `visit` gives `true`.
 * An array at the top is never held whole: `visit` gets its items.
 */
export async function readJsonValues(
  text: Text,
  visit: (value: unknown, line: number, item: number) => unknown,
): Promise<void> {
  const reader = new JsonReader()
  const token = new RegExp(TOKEN)

  /** Gives the unread end of the buffer, which may be the start of a token. */
  function read(buffer: string, isLast: boolean): string {
    for (let position = 0; position < buffer.length; position = token.lastIndex) {
      token.lastIndex = position
      const match = token.exec(buffer)
      const mayGoOn = !isLast && (match === null || token.lastIndex === buffer.length)
      if (mayGoOn && buffer.length - position <= MAX_TOKEN_LENGTH) return buffer.slice(position)
      if (match === null || (mayGoOn && match[0].trim() !== '')) throw reader.invalid()
      reader.take(match)
    }
    return ''
  }

  let rest = ''
  for await (const piece of text()) {
    rest = read(rest + piece, false)
    for (const each of reader.completed.splice(0)) if ((await visit(...each)) === true) return
  }
  read(rest, true)
  for (const each of reader.completed) if ((await visit(...each)) === true) return
  reader.finish()
}
