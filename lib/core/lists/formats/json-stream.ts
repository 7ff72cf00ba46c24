// JSON.parse cannot pause, cannot stop before it fills the heap, and knows no comments or lines.
import { quote } from '../../text'
import type { Text } from './decode-text'
import { ListError } from './entries'
import { ADDRESS_LIKE } from './words'

// Space; a comment; a string; a number or a word; or punctuation.
const TOKEN =
  /(\s+|(?:\/\/|#)[^\r\n]*|\/\*[^]*?\*\/)|("[^"\\\r\n]*(?:\\.[^"\\\r\n]*)*")|([\w.+-]+)|[[\]{}:,]/y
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

interface Open {
  readonly value: unknown[] | JsonObject
  readonly lines: number[]
  key: string
}

export function isObject(value: unknown): value is JsonObject {
  return typeof value === 'object' && value !== null && !Array.isArray(value)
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

  take([token, space, string, word]: RegExpExecArray): void {
    this.characters += this.isAtTheTop() ? 0 : token.length
    if (space !== undefined) {
      if (space !== ' ') this.line += space.match(LINE_ENDS)?.length ?? 0
    } else if (token === ']' || token === '}') {
      this.close(token === ']')
    } else if (this.expected === 'comma' && token === ',') {
      this.expected = Array.isArray(this.open.at(-1)?.value) ? 'value' : 'key'
    } else if (this.expected === 'colon' && token === ':') {
      this.expected = 'value'
    } else if (this.expected === 'key' && string !== undefined) {
      const object = this.open[this.open.length - 1]
      if (object.lines.length === MAX_KEYS) throw this.tooLarge()
      object.key = this.parse(string) as string
      // JSON.parse would keep the last, and lose the addresses of the first.
      if (Object.hasOwn(object.value, object.key)) this.refuseRepeatedKey(object)
      this.expected = 'colon'
    } else if (this.expected === 'value' && token !== ',' && token !== ':') {
      this.begin(token, string === undefined && word === undefined)
    } else {
      throw this.invalid()
    }
  }

  finish(): void {
    if (this.open.length > 0) throw this.invalid()
  }

  private refuseRepeatedKey({ key, value }: Open): void {
    if (!ADDRESS_LIKE.test(JSON.stringify((value as JsonObject)[key]))) return
    throw new ListError(
      `the key ${quote(key)} stands twice in one object. Merge the two.`,
      this.line,
    )
  }

  private tooLarge(): ListError {
    return new ListError(
      'this JSON value is too large or too deep. A long list must be an array of strings, or JSON lines.',
      this.firstLine,
    )
  }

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

  private begin(token: string, opens: boolean): void {
    if (this.isAtTheTop()) [this.firstLine, this.values, this.characters] = [this.line, 0, 0]
    else this.open[this.open.length - 1].lines.push(this.line)
    const isTooLarge = ++this.values > MAX_VALUES || this.characters > MAX_CHARACTERS
    if (isTooLarge || this.open.length === MAX_DEPTH) throw this.tooLarge()
    if (!opens) return this.complete(this.parse(token))
    this.open.push({ value: token === '[' ? [] : {}, lines: [], key: '' })
    this.expected = token === '[' ? 'value' : 'key'
  }

  /** A comma before the bracket is allowed. */
  private close(isArray: boolean): void {
    const closed = this.open.pop()
    if (closed === undefined || Array.isArray(closed.value) !== isArray) throw this.invalid()
    if (![isArray ? 'value' : 'key', 'comma'].includes(this.expected)) throw this.invalid()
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

  /** Gives what it has left for the next piece. */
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
