// The access directives of nginx and Apache, and the rows of nginx's geo module.
import { quote } from '../../text'
import type { Text } from './decode-text'
import { type Entries, ListError, StrayText } from './entries'
import { forEachLine } from './lines'
import { anyOf } from './words'

interface Directive {
  /** What is done with the addresses. In a geo row, it is the value that they get. */
  readonly verb: string
  readonly server: 'nginx' | 'apache' | 'geo'
  readonly items: string[]
}

const DIRECTIVES: Array<[pattern: RegExp, verb: string, server: Directive['server']]> = [
  [/^(?:allow\s+from|require\s+ip)\s+(.+)/i, 'allow', 'apache'],
  [/^(?:deny\s+from|require\s+not\s+ip)\s+(.+)/i, 'deny', 'apache'],
  [/^require\s+(all)\s+granted$/i, 'allow', 'apache'],
  [/^require\s+(all)\s+denied$/i, 'deny', 'apache'],
  [/^remoteip(?:trusted|internal)proxy\s+(.+)/i, 'trust', 'apache'],
  [/^allow\s+(\S+)$/i, 'allow', 'nginx'],
  [/^deny\s+(\S+)$/i, 'deny', 'nginx'],
  [/^set_real_ip_from\s+(\S+)$/i, 'trust', 'nginx'],
]
export const GEO_ROW = /^(default|[\da-f]*[.:][\da-f.:/-]+)\s+(\w+|"\w*")\s*;/i
/** Statements that go with a list, and name no address. */
export const WITHOUT_RANGES = anyOf(
  'i',
  /^(?:real_ip_header|real_ip_recursive|remoteipheader|satisfy)\s+[\w"'-]+$/,
  /^order\s+(?:allow|deny)\s*,\s*\w+$/,
  /^<\/?(?:require(?:all|any)|limit[a-z ]*)>$/,
)
// To Apache, 10.1 means 10.1.0.0/16.
const LEADING_OCTETS = /^(\d{1,3}(?:\.\d{1,3}){0,2})\.?$/

export function statementsOf(line: string): string[] {
  const statements = line.split('#', 1)[0].split(';')
  return statements.map((statement) => statement.trim()).filter((statement) => statement !== '')
}

export function parseDirective(statement: string): Directive | undefined {
  for (const [pattern, verb, server] of DIRECTIVES) {
    const items = pattern.exec(statement)?.[1].replace(/["']/g, '').split(/\s+/)
    if (items !== undefined) return { verb, server, items }
  }
  const [, item, verb] = GEO_ROW.exec(`${statement};`) ?? []
  if (item === undefined) return undefined
  return { verb: verb.replaceAll('"', ''), server: 'geo', items: [item] }
}

/** The list is the ranges of one verb. Another verb may only say what becomes of everyone else. */
export async function readDirectives(text: Text, entries: Entries): Promise<void> {
  const rulesForAll = new Map<string, { item: string; line: number }>()
  let verbOfList: string | undefined

  function take({ verb, server }: Directive, item: string, line: number): void {
    if (/^(?:all|default)$/i.test(item)) {
      rulesForAll.set(verb, { item, line })
      return
    }
    if (server === 'nginx' && rulesForAll.size > 0) {
      throw new ListError('nginx never reaches a rule after "all". Move it up, or remove it.', line)
    }
    verbOfList ??= verb
    if (verb !== verbOfList) {
      const noun = server === 'geo' ? 'values' : 'lines'
      const both = `${quote(verbOfList)} and ${quote(verb)} ${noun}`
      const cure = 'Split the file in two, or choose with "parse".'
      throw new ListError(`one list cannot hold both ${both}. ${cure}`, line)
    }
    entries.add(server === 'apache' ? item.replace(LEADING_OCTETS, '$1.*') : item, line)
  }

  await forEachLine(text, (row, line) => {
    for (const statement of statementsOf(row)) {
      if (WITHOUT_RANGES.test(statement)) continue
      const directive = parseDirective(statement)
      if (directive === undefined) {
        const problem = `${quote(statement)} is not a directive that lists addresses.`
        throw new StrayText(`${problem} For another format, give "parse".`, line)
      }
      for (const item of directive.items) take(directive, item, line)
    }
  })
  for (const [verb, { item, line }] of rulesForAll) {
    if (verbOfList !== undefined && verb !== verbOfList) continue
    const cure = 'Remove that line, and leave a comment if the list is empty.'
    throw new ListError(`${quote(item)} could mean everyone or nobody here. ${cure}`, line)
  }
}
