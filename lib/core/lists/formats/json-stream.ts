// JSON.parse can neither pause nor stop before it has filled the heap, and knows no comments or lines.
import type { Text } from './decode-text'
import { ListError } from './entries'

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

/** An item of an array at the top (numbered from 1), or another value at the top (0). */
export type Visit = (value: unknown, line: number, item: number) => void

interface Open {
  readonly value: unknown[] | Record<string, unknown>
  key: string
  keys: number
}

class JsonReader {
  line = 1
  private readonly open: Open[] = []
  private expected: 'value' | 'key' | 'colon' | 'comma' = 'value'
  private item = 0
  private firstLine = 1
  private values = 0
  private characters = 0

  constructor(private readonly visit: Visit) {}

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
      if (++object.keys > MAX_KEYS) throw this.tooLarge()
      object.key = this.parse(string) as string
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
    if (
      ++this.values > MAX_VALUES ||
      this.characters > MAX_CHARACTERS ||
      this.open.length === MAX_DEPTH
    )
      throw this.tooLarge()
    if (!opens) return this.complete(this.parse(token))
    this.open.push({ value: token === '[' ? [] : {}, key: '', keys: 0 })
    this.expected = token === '[' ? 'value' : 'key'
  }

  /** A comma before the bracket is allowed. */
  private close(isArray: boolean): void {
    const closed = this.open.pop()
    if (
      closed === undefined ||
      Array.isArray(closed.value) !== isArray ||
      (this.expected !== 'comma' && this.expected !== (isArray ? 'value' : 'key'))
    )
      throw this.invalid()
    if (this.open.length === 0 && isArray) this.expected = 'value'
    else this.complete(closed.value)
  }

  private complete(value: unknown): void {
    const parent = this.open.at(-1)
    this.expected = parent === undefined ? 'value' : 'comma'
    if (parent === undefined || this.isAtTheTop())
      this.visit(value, this.firstLine, parent === undefined ? 0 : ++this.item)
    else if (Array.isArray(parent.value)) parent.value.push(value)
    else if (parent.key !== '__proto__') parent.value[parent.key] = value
  }
}

/** Reads one JSON value or several, with comments and trailing commas. An array at the top is never held whole. */
export async function readJsonValues(text: Text, visit: Visit): Promise<void> {
  const reader = new JsonReader(visit)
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
  for await (const piece of text()) rest = read(rest + piece, false)
  read(rest, true)
  reader.finish()
}
