// Marks by which a guard's hook is known, also to another copy of this package.
import type { RulesOfRequest } from '../../../types/fastify'
import { readRules } from '../../core/rules/read-rules'
import { precheckItems } from '../../core/rules/rules'

/** What a hook checks. */
export type HookSpec =
  { readonly name: 'internalOnly' } | { readonly name: 'ipGuard'; readonly rules: object }

const SPEC = Symbol.for('fastify-client-ip.hook.1')
const MAKES_HOOKS = Symbol.for('fastify-client-ip.makes-hooks')

/** Throws for each mistake in fixed rules that shows without a registration. */
export function specOfRules(given: unknown): HookSpec {
  if (typeof given === 'function') return { name: 'ipGuard', rules: given }
  const rules = readRules(given, 'ipGuard', 'fixed')
  precheckItems(rules, 'ipGuard')
  return { name: 'ipGuard', rules }
}

export function markHook<Hook extends object>(hook: Hook, spec: HookSpec): Hook {
  return Object.defineProperty(hook, SPEC, { value: spec })
}

/** What a value checks, if it is a guard's hook. */
export function specOfHook(value: unknown): HookSpec | undefined {
  return typeof value === 'function' ? Reflect.get(value, SPEC) : undefined
}

/** Marks a function like `ipGuard`, which is easily passed where its result belongs. */
export function markHookMaker<Maker extends object>(maker: Maker): Maker {
  return Object.defineProperty(maker, MAKES_HOOKS, { value: true })
}

export function makesHooks(value: unknown): boolean {
  return typeof value === 'function' && MAKES_HOOKS in value
}

/** The function of a hook that asks for its rules at each request. */
export function rulesFunctionOf(spec: HookSpec): RulesOfRequest | undefined {
  // Stryker disable next-line ConditionalExpression: only `ipGuard` has rules.
  const isFunction = spec.name === 'ipGuard' && typeof spec.rules === 'function'
  return isFunction ? (spec.rules as RulesOfRequest) : undefined
}
