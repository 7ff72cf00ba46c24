// The access directives of nginx and Apache.
import { quote } from '../../text'
import type { Text } from './decode-text'
import { Entries, ListError } from './entries'
import { forEachLine } from './lines'

type Verb = 'allow' | 'deny' | 'trust'

const DIRECTIVES: Array<[pattern: RegExp, verb: Verb, server: 'nginx' | 'apache']> = [
  [/^(?:allow\s+from|require\s+ip)\s+(.+)/i, 'allow', 'apache'],
  [/^(?:deny\s+from|require\s+not\s+ip)\s+(.+)/i, 'deny', 'apache'],
  [/^require\s+(all)\s+granted$/i, 'allow', 'apache'],
  [/^require\s+(all)\s+denied$/i, 'deny', 'apache'],
  [/^remoteip(?:trusted|internal)proxy\s+(.+)/i, 'trust', 'apache'],
  [/^allow\s+(\S+)$/i, 'allow', 'nginx'],
  [/^deny\s+(\S+)$/i, 'deny', 'nginx'],
  [/^set_real_ip_from\s+(\S+)$/i, 'trust', 'nginx'],
]
const WITHOUT_RANGES =
  /^(?:(?:real_ip_header|real_ip_recursive|remoteipheader|satisfy)\s|order\s+(?:allow|deny)\s*,|<\/?require(?:all|any)>$)/i
// To Apache, 10.1 means 10.1.0.0/16.
const LEADING_OCTETS = /^(\d{1,3}(?:\.\d{1,3}){0,2})\.?$/

function statementsOf(line: string): string[] {
  return line
    .split('#', 1)[0]
    .split(';')
    .map((statement) => statement.trim())
    .filter((statement) => statement !== '')
}

export function isDirective(line: string): boolean {
  const [first = ''] = statementsOf(line)
  return (
    WITHOUT_RANGES.test(first) ||
    DIRECTIVES.some(([pattern]) =>
      /^["']?(?:[\d:]|all$|[\da-f]{1,4}:)/i.test(pattern.exec(first)?.[1] ?? ''),
    )
  )
}

/** The list is the ranges of one verb. The opposite verb may only say what becomes of everyone else. */
export async function readDirectives(text: Text): Promise<Entries> {
  const entries = new Entries()
  const linesWithAll = new Map<Verb, number>()
  let verbOfList: Verb | undefined

  function take(statement: string, line: number): void {
    const [pattern, verb, server] = DIRECTIVES.find(([each]) => each.test(statement)) ?? []
    if (pattern === undefined || verb === undefined)
      throw new ListError(
        `${quote(statement)} is not a directive that lists addresses. For another format, give "parse".`,
        line,
      )
    for (const item of (pattern.exec(statement) as RegExpExecArray)[1]
      .replace(/["']/g, '')
      .split(/\s+/)) {
      if (item.toLowerCase() === 'all') {
        linesWithAll.set(verb, line)
        continue
      }
      if (server === 'nginx' && linesWithAll.size > 0)
        throw new ListError(
          'nginx never reaches a rule after "all". Move it up, or remove it.',
          line,
        )
      if ((verbOfList ??= verb) !== verb)
        throw new ListError(
          `one list cannot hold both "${verbOfList}" and "${verb}" lines. Split the file in two, or choose with "parse".`,
          line,
        )
      entries.add(server === 'apache' ? item.replace(LEADING_OCTETS, '$1.*') : item, line)
    }
  }

  await forEachLine(text, (line, number) => {
    for (const statement of statementsOf(line)) {
      if (!WITHOUT_RANGES.test(statement)) take(statement, number)
    }
  })
  const [, lineOfAll] = [...linesWithAll].find(([verb]) => verb === (verbOfList ?? verb)) ?? []
  if (lineOfAll !== undefined)
    throw new ListError(
      '"all" could mean everyone or nobody here. Remove that line, and leave a comment if the list is empty.',
      lineOfAll,
    )
  return entries
}
