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

/**
 * Compiles rules that come with each request. It remembers them by their text, since a caller may
 * change an array that it passed before.
 */
export class RulesCache {
  private readonly byText = new Map<string, Rules>()
  private characters = 0

  constructor(
    private readonly ruleContext: RuleContext,
    private readonly option: string,
  ) {}

  of(given: unknown): Rules {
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
