// The one place that sees rules as the application gave them. All behind it gets a frozen copy.
import { itemsOf } from '../lists/items'
import { ClientIpError } from '../options/errors'
import { bareObject, propertiesOf } from '../options/properties'
import { rulesSchema, type ValidRules } from '../options/schema'
import type { Callback, Ranges } from '../options/types'
import { validate, validateCallback } from '../options/validate'

const KEYS = Object.keys(rulesSchema.properties)

/**
 * The ways in differ only in this:
 * - `fixed` rules are written once. An empty `allow` is a mistake, such as an unset variable.
 * - `asked` rules come with each call. An empty or unset `allow` is a tenant who admits nobody.
 * - `ranges-only` rules are asked ones for `clientIpAllowed`, which no setting turns off.
 */
export type Use = 'fixed' | 'asked' | 'ranges-only'

/**
 * Checked rules, with their ranges split into items. They are valid rules themselves, since a hook
 * may hand them to another copy of this package.
 */
export interface ReadRules {
  readonly allow?: readonly string[]
  readonly deny: readonly string[] | undefined
  readonly except: readonly string[] | undefined
  readonly status: 404 | 403
  readonly reportOnly: boolean
  readonly enabled: boolean
  readonly onRefused: Callback | undefined
}

export function emptyAllow(option: string): ClientIpError {
  return new ClientIpError(
    'EMPTY_ALLOW',
    `${option}.allow`,
    'the list is empty, which could mean everyone or nobody.',
    'Is a variable unset? Name some ranges. To admit everyone, write "any" or set enabled: false.',
  )
}

/** Each value is read once, so that a getter cannot show the check one thing and us another. */
function validCopyOf(given: unknown, option: string, use: Use): ValidRules {
  const isObject = typeof given === 'object' && given !== null && !Array.isArray(given)
  if (!isObject) validate(rulesSchema, given, option)
  const copy = propertiesOf(given as object, KEYS)
  if (use !== 'fixed' && 'allow' in copy) copy.allow ??= []
  validate(rulesSchema, copy, option)
  if (use === 'ranges-only') copy.enabled = true
  else validateCallback(copy.onRefused, `${option}.onRefused`)
  return copy
}

/** Refuses rules that would admit more than they seem to. */
function checkMeaning(rules: ValidRules, option: string): void {
  if (rules.except !== undefined && !('deny' in rules)) {
    throw new ClientIpError(
      'CONFLICTING_OPTIONS',
      `${option}.except`,
      'it exempts ranges from "deny", and there is none.',
      'To take ranges out of "allow", put them in "deny".',
    )
  }
  if (rules.allow === undefined && rules.deny === undefined) {
    const hint = 'Give "allow" or "deny", or set enabled: false.'
    throw new ClientIpError('INVALID_OPTION', option, 'the rules name no ranges.', hint)
  }
}

function frozenItemsOf(ranges: Ranges | undefined): readonly string[] | undefined {
  return ranges === undefined ? undefined : Object.freeze(itemsOf(ranges))
}

/** Throws a coded error for rules of the wrong shape. `option` is where they stand, for errors. */
export function readRules(given: unknown, option: string, use: Use): ReadRules {
  const valid = validCopyOf(given, option, use)
  const { status = 404, reportOnly = false, enabled = true, onRefused } = valid
  const [allow, deny, except] = [valid.allow, valid.deny, valid.except].map(frozenItemsOf)
  if (enabled) {
    if (use === 'fixed' && 'allow' in valid && !allow?.length) throw emptyAllow(option)
    checkMeaning(valid, option)
  }
  const rules = { deny, except, status, reportOnly, enabled, onRefused }
  return Object.freeze(Object.assign(bareObject(), rules, allow && { allow }))
}
