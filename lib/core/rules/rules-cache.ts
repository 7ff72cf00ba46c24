import { rulesSchema } from '../options/schema'
import { validate } from '../options/validate'
import { checkMeaning, compileRules, type Rules, type RuleContext } from './rules'

const MAX_ENTRIES = 2000
const MAX_CHARACTERS = 4_000_000

/** JSON would drop or choke on these, and malformed rules could then pass for sound ones. */
function spellOut(_key: string, value: unknown): unknown {
  return typeof value === 'string' || typeof value === 'object' ? value : { type: typeof value }
}

/** Here `allow: undefined` is a tenant without ranges, who admits nobody, and is no mistake. */
function withEmptyAllow(rules: unknown): unknown {
  if (typeof rules !== 'object' || rules === null || !('allow' in rules)) return rules
  return { ...rules, allow: rules.allow ?? [] }
}

/** The commonest rules are one string in `allow`, and nothing else. */
function soleAllowOf(rules: unknown): string | undefined {
  if (typeof rules !== 'object' || rules === null) return undefined
  const keys = Object.keys(rules)
  if (keys.length !== 1 || keys[0] !== 'allow') return undefined
  const { allow } = rules as { allow: unknown }
  return typeof allow === 'string' ? allow : undefined
}

/**
 * Compiles rules that come with each request. It remembers them by their text, since a caller may
 * change an array that it passed before.
 */
export class RulesCache {
  private readonly byText = new Map<string, Rules>()
  private characters = 0
  /** Spares a caller that repeats its question the cost of writing it out as JSON. */
  private latest: { readonly allow: string; readonly rules: Rules } | undefined

  constructor(
    private readonly ruleContext: RuleContext,
    private readonly option: string,
  ) {}

  of(given: unknown): Rules {
    const allow = soleAllowOf(given)
    if (allow === undefined) return this.lookUp(given)
    if (this.latest?.allow !== allow) this.latest = { allow, rules: this.lookUp({ allow }) }
    return this.latest.rules
  }

  private lookUp(given: unknown): Rules {
    const rules = withEmptyAllow(given)
    const text = JSON.stringify(rules, spellOut)
    return this.byText.get(text) ?? this.add(text, rules)
  }

  private add(text: string, rules: unknown): Rules {
    validate(rulesSchema, rules, this.option)
    checkMeaning(rules, this.option)
    const compiled = compileRules(rules, this.option, this.ruleContext)
    if (this.byText.size === MAX_ENTRIES || this.characters > MAX_CHARACTERS) {
      this.byText.clear()
      this.characters = 0
    }
    this.byText.set(text, compiled)
    this.characters += text.length
    return compiled
  }
}
