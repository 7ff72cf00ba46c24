// The `paths` of the config file: which policies a request to the back end must pass.
import {
  asBrowsersSend,
  type Reading,
  readingOf,
  withBytesEscaped,
  withEscapesInUpperCase,
} from './path-readings'

// A prefix with a query, a wildcard or a parameter would match nothing, and so guard nothing.
const PATTERN_SYNTAX = /[?*{\s]|\/:/

export interface PathRule {
  /** As it was written. */
  readonly prefix: string
  readonly policy: string
}

/** An entry that a path must pass, and why. */
export interface PathMatch extends PathRule {
  /** The number of the rule in the manual that picked the entry. */
  readonly pathRule: 1 | 2 | 3 | 4
  /** What keeps the path from being plain. */
  readonly oddity?: string
}

interface Prefix extends PathRule {
  /** Both are without a final "/". */
  readonly exact: string
  readonly loose: string
}

/** A mistake in the entry of `paths` with this prefix. */
export class PathError extends Error {
  constructor(
    readonly prefix: string,
    problem: string,
  ) {
    super(problem)
  }
}

function prefixOf({ prefix, policy }: PathRule): Prefix {
  const sent = asBrowsersSend(prefix)
  const reading = readingOf(sent)
  if (reading.kind !== 'plain') {
    throw new PathError(
      prefix,
      'a prefix starts with "/", and has no dot segment, "//", ";", "#" or backslash, and no ' +
        'escape for such a character.',
    )
  }
  if (PATTERN_SYNTAX.test(prefix)) {
    throw new PathError(
      prefix,
      'a prefix covers all that is below it, and takes no wildcard, parameter, query or space.',
    )
  }
  const exact = withEscapesInUpperCase(sent).replace(/\/$/, '')
  return { prefix, policy, exact, loose: reading.loose.replace(/\/$/, '') }
}

function matchOf(
  { prefix, policy }: PathRule,
  pathRule: PathMatch['pathRule'],
  reading: Reading,
): PathMatch {
  return { prefix, policy, pathRule, oddity: pathRule === 1 ? undefined : reading.oddity }
}

export class Paths {
  private readonly longestFirst: Prefix[] = []

  /** Throws a PathError. */
  constructor(
    readonly rules: readonly PathRule[],
    hasPolicy: (name: string) => boolean,
  ) {
    for (const prefix of rules.map(prefixOf)) {
      if (!hasPolicy(prefix.policy)) {
        throw new PathError(prefix.prefix, `there is no policy ${JSON.stringify(prefix.policy)}.`)
      }
      const twin = this.longestFirst.find(({ loose }) => loose === prefix.loose)
      if (twin !== undefined) {
        throw new PathError(prefix.prefix, `a back end may take it for ${twin.prefix}. Keep one.`)
      }
      this.longestFirst.push(prefix)
    }
    this.longestFirst.sort((left, right) => right.loose.length - left.loose.length)
  }

  /**
   * The entries that a path must pass, by the manual's four rules:
   * 1. the longest prefix that the path starts with exactly;
   * 2. each longer one that it starts with loosely;
   * 3. all of them, if the path could climb;
   * 4. for any other odd path, also each prefix that its plain beginning could go on to.
   */
  rulesFor(path: string): readonly PathMatch[] {
    // Stryker disable next-line ConditionalExpression: this only spares reading the path.
    if (this.rules.length === 0) return []
    const reading = readingOf(withBytesEscaped(path))
    if (reading.kind === 'could-climb') return this.rules.map((rule) => matchOf(rule, 3, reading))

    const exactPath = `${withEscapesInUpperCase(path)}/`
    const found: PathMatch[] = []
    for (const prefix of this.longestFirst) {
      if (exactPath.startsWith(`${prefix.exact}/`)) return [...found, matchOf(prefix, 1, reading)]
      if (reading.loose.startsWith(prefix.loose)) {
        found.push(matchOf(prefix, 2, reading))
      } else if (reading.kind === 'odd' && prefix.loose.startsWith(reading.loose)) {
        found.push(matchOf(prefix, 4, reading))
      }
    }
    return found
  }
}

/** Why an entry applies to a path that does not start with its prefix, in a sentence. */
export function describeMatch({ prefix, pathRule, oddity }: PathMatch): string | undefined {
  switch (pathRule) {
    case 1:
      return undefined
    case 2:
      return `By rule 2 of paths, a back end could read this path as one under ${prefix}.`
    case 3:
      return `By rule 3 of paths, a path with ${oddity} could climb, and must pass every policy.`
    case 4:
      return `By rule 4 of paths, a back end could read on from the ${oddity} to ${prefix}.`
  }
}
