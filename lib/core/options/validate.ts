import type { Static, TSchema } from '@sinclair/typebox'
import { Errors, type ValueError, ValueErrorType } from '@sinclair/typebox/errors'
import { ClientIpError } from './errors'
import { printable, quote } from '../text'
import { nearest, suggest } from './suggest'

// A wrong value in one of these may still be, or hold, a credential.
const CONFIDENTIAL =
  /(?:^|\.)(?:secret(?:\.value(?:\[\d+\])?)?|token|url(?:\[\d+\])?)$|^explain$|\.headers(?:$|\.)/

const ADVICE_FOR_FOREIGN_KEYS = new Map([
  ['trustProxy', 'Use "trust", with the addresses of your proxies.'],
  ['config', 'Fastify ignores it here. Put flags in the config of a route, or of "echo".'],
  ['edge', 'It belongs in an entry of "proxies".'],
  ['preset', 'It belongs in an entry of "proxies".'],
])

function jsonTypeOf(value: unknown): string {
  if (value === null) return 'null'
  return Array.isArray(value) ? 'array' : typeof value
}

function takesType(schema: TSchema, type: string): boolean {
  return schema.anyOf?.some((variant: TSchema) => takesType(variant, type)) ?? schema.type === type
}

/** A union only says that nothing matched. The variant of the value's own type knows why. */
function mostSpecific(error: ValueError): ValueError {
  if (error.type !== ValueErrorType.Union) return error
  const variants: TSchema[] = error.schema.anyOf
  const meant = variants.findIndex(
    (variant) => variant.const === undefined && takesType(variant, jsonTypeOf(error.value)),
  )
  return meant < 0 ? error : (firstProblem(error.errors[meant]) ?? error)
}

/** A misspelt key also makes the right one missing; the misspelling is the more useful report. */
function firstProblem(errors: Iterable<ValueError>): ValueError | undefined {
  let missing: ValueError | undefined
  for (const error of errors) {
    if (error.value !== undefined || error.type === ValueErrorType.ObjectAdditionalProperties)
      return mostSpecific(error)
    missing ??= error
  }
  return missing
}

function keysOf(pointer: string): string[] {
  return pointer
    .split('/')
    .slice(1)
    .map((key) => printable(key.replaceAll('~1', '/').replaceAll('~0', '~')))
}

function optionPath(root: string, keys: string[]): string {
  return (
    keys.reduce(
      (path, key) =>
        /^\d+$/.test(key) ? `${path}[${key}]` : `${path}${path === '' ? '' : '.'}${key}`,
      root,
    ) || 'options'
  )
}

function describeValue(value: unknown, confidential: boolean): string {
  if (value === undefined) return 'nothing'
  if (value === null || value === '' || typeof value === 'boolean') return JSON.stringify(value)
  if (Array.isArray(value)) return value.length === 0 ? 'an empty array' : 'an array'
  if (typeof value === 'object') return 'an object'
  if (confidential) return `a ${typeof value} that is not shown here`
  if (typeof value === 'string') return quote(value)
  return typeof value === 'number' ? String(value) : `a ${typeof value}`
}

function adviceForValue(option: string, { schema, value }: ValueError): string {
  if (option === 'trust' && (typeof value === 'number' || value === true)) {
    return ' Name the addresses that your proxy connects from, and put any count in "hops".'
  }
  const choices: string[] =
    schema.anyOf
      ?.map((variant: TSchema) => variant.const)
      .filter((choice: unknown) => typeof choice === 'string') ?? []
  const match = typeof value === 'string' ? nearest(value, choices) : undefined
  return match === undefined ? '' : ` Did you mean "${match}"?`
}

/** Throws a coded error for the first mistake. `root` is the path at which the value was given. */
export function validate<Schema extends TSchema>(
  schema: Schema,
  value: unknown,
  root = '',
): asserts value is Static<Schema> {
  const error = firstProblem(Errors(schema, value))
  if (error === undefined) return
  const keys = keysOf(error.path)
  const option = optionPath(root, keys)
  if (error.type === ValueErrorType.ObjectAdditionalProperties) {
    // Not quoted, since the key may be a whole header line, with its secret.
    if (error.schema.properties === undefined)
      throw new ClientIpError(
        'INVALID_OPTION',
        optionPath(root, keys.slice(0, -1)),
        'one of its keys is not a header name.',
      )
    const key = keys[keys.length - 1]
    const advice =
      (option === key ? ADVICE_FOR_FOREIGN_KEYS.get(key) : undefined) ??
      suggest(key, Object.keys(error.schema.properties))
    throw new ClientIpError('UNKNOWN_OPTION', option, 'there is no such option.', advice)
  }
  const found = describeValue(error.value, CONFIDENTIAL.test(option))
  throw new ClientIpError(
    'INVALID_OPTION',
    option,
    `expected ${error.schema.description}, but got ${found}.${adviceForValue(option, error)}`,
  )
}

export function validateCallback(value: unknown, option: string): void {
  if (value !== undefined && typeof value !== 'function') {
    throw new ClientIpError(
      'INVALID_OPTION',
      option,
      `expected a function, but got ${describeValue(value, false)}.`,
    )
  }
}
