// Reads the tree that `printRoutes` draws, which is Fastify's only list of all its routes.
import type { FastifyInstance } from 'fastify'
import { GUARD_STAGES } from '../guards/route-flags'

export interface PrintedRoute {
  /** The path, piece by piece. A parameter that routes name differently has several spellings. */
  readonly pieces: ReadonlyArray<readonly string[]>
  /** As JSON, or empty. */
  readonly constraints: string
  /** The names of the hooks that run before the handler, in their order. */
  readonly hooks: string[]
}

const INDENT = 4
const BRANCH = /^((?:│ {3}| {4})*)[├└]── (.*)$/
const HOOKS = /^[│ ]*• \((\w+)\) (\[.*\])$/

/** The ways in which a node's label may have been written in a route's URL. */
function spellingsOf(label: string): string[] {
  if (label === '(empty root node)') return ['']
  if (label.startsWith(':')) return label.split(/\|(?=:)/)
  return [label.replaceAll(':', '::').replaceAll('%25', '%')]
}

export function printedRoutes(app: FastifyInstance, method: string): PrintedRoute[] {
  const routeLine = new RegExp(`^(.*?) \\(${method}\\)(?: (\\{.*\\}))?$`)
  const routes: PrintedRoute[] = []
  let pieces: string[][] = []
  for (const line of app.printRoutes({ method, includeMeta: GUARD_STAGES }).split('\n')) {
    const hooks = HOOKS.exec(line)
    if (hooks !== null) {
      const calls: string[] = JSON.parse(hooks[2])
      routes.at(-1)?.hooks.push(...calls.map((call) => String(call).replace(/\(\)$/, '')))
      continue
    }
    // A route without a branch of its own has the path of the one before, and other constraints.
    const branch = BRANCH.exec(line)
    const route = routeLine.exec(branch?.[2] ?? line)
    if (branch !== null) {
      const depth = branch[1].length / INDENT
      pieces = [...pieces.slice(0, depth), spellingsOf(route?.[1] ?? branch[2])]
    }
    if (route !== null) routes.push({ pieces, constraints: route[2] ?? '', hooks: [] })
  }
  return routes
}

/** Constraints as the tree shows them. */
export function printConstraints(constraints: object): string {
  if (Object.keys(constraints).length === 0) return ''
  return JSON.stringify(constraints, (_key, value) =>
    value instanceof RegExp ? String(value) : value,
  )
}

export function pathOf({ pieces }: PrintedRoute): string {
  return pieces.map(([spelling]) => spelling).join('')
}

/** The tree draws the end of "/job::stop" like a parameter. The router knows which it is. */
export function withLiteralColon(
  app: FastifyInstance,
  method: string,
  route: PrintedRoute,
): PrintedRoute {
  const [last] = route.pieces.at(-1) ?? ['']
  if (!last.startsWith(':') || route.constraints !== '') return route
  const literal = { ...route, pieces: route.pieces.with(-1, [last.replaceAll(':', '::')]) }
  const exists = (each: PrintedRoute): boolean => app.hasRoute({ method, url: pathOf(each) })
  return !exists(route) && exists(literal) ? literal : route
}
