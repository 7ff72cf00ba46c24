// Joins the routes that Fastify prints, which show hooks, with the declarations, which show flags.
import { METHODS } from 'node:http'
import type { FastifyInstance } from 'fastify'
import { closedCheckpoint } from './checkpoints'
import { type Checkpoint, type Declaration, type GateRole, type Role, roleOf } from './names'
import {
  countRoutes,
  pathOf,
  printConstraints,
  type PrintedRoute,
  printedRoutes,
  withoutLookalikes,
  withTruePath,
} from './route-tree'
import { type RouterOptions, routerOptionsOf } from './router'

/** The URL of a route that Fastify counts, but does not show. */
export const UNNAMED = '(unnamed)'

export interface SurveyedRoute {
  readonly method: string
  readonly url: string
  /** As JSON, or empty. */
  readonly constraints: string
  /** In the order in which they run. `'hidden'` stands for flags that could not be seen. */
  readonly checkpoints: ReadonlyArray<Checkpoint | 'hidden'>
}

/** The declarations that each gate saw, for one path and one set of constraints. */
type Sightings = Map<GateRole, Declaration>

/** One spelling for the URLs that the router takes as the same. */
function normalize(url: string, options: RouterOptions): string {
  let path = options.caseSensitive ? url : url.toLowerCase()
  if (options.ignoreDuplicateSlashes) path = path.replace(/\/{2,}/g, '/')
  if (options.ignoreTrailingSlash) path = path.replace(/(?<=.)\/$/, '')
  return path
}

/** The declarations of one method. Each can be claimed by one printed route. */
class Declarations {
  readonly unclaimed = new Map<string, Sightings>()
  /** Every declared path, cut after each of its segments. */
  private readonly beginnings = new Set<string>()

  constructor(private readonly options: RouterOptions) {}

  add(gate: GateRole, declaration: Declaration): void {
    const path = normalize(declaration.url, this.options)
    const key = `${path} ${printConstraints(declaration.constraints)}`
    this.unclaimed.set(key, (this.unclaimed.get(key) ?? new Map()).set(gate, declaration))
    for (const { index } of `${path}/`.matchAll(/\//g)) this.beginnings.add(path.slice(0, index))
  }

  claim({ pieces, constraints }: PrintedRoute): Sightings | undefined {
    let paths = ['']
    for (const spellings of pieces) {
      paths = paths.flatMap((path) => spellings.map((spelling) => path + spelling))
      if (spellings.length === 1) continue
      paths = paths.filter((path) => this.beginnings.has(normalize(path, this.options)))
    }
    for (const path of paths) {
      const key = `${normalize(path, this.options)} ${constraints}`
      const sightings = this.unclaimed.get(key)
      if (this.unclaimed.delete(key)) return sightings
    }
    return undefined
  }
}

function checkpointsOf(roles: Role[], sightings?: Sightings): SurveyedRoute['checkpoints'] {
  const gates = roles.filter((role) => role.kind === 'gate')
  // Every route has a gate. If none shows, the application has changed what Fastify prints.
  if (gates.length === 0) return ['hidden']
  // An outer registration can only come after an inner one, so the first is the nearest.
  const nearest = gates.find((gate) => gate.checkpointsOfHook !== undefined)

  return roles.flatMap((role): SurveyedRoute['checkpoints'] => {
    if (role.kind === 'hook') {
      const found = (role.owner ?? nearest)?.checkpointsOfHook?.(role.spec)
      return found ?? [closedCheckpoint('hook', 'unverified')]
    }
    const standsAside = role.checkpointsOfHook === undefined && nearest !== undefined
    return standsAside ? [] : (sightings?.get(role)?.checkpoints ?? ['hidden'])
  })
}

function surveyMethod(
  app: FastifyInstance,
  method: string,
  printed: PrintedRoute[],
  declarations: Declarations,
): SurveyedRoute[] {
  const routes = withoutLookalikes(printed).map((route): SurveyedRoute => {
    let sightings = declarations.claim(route)
    if (sightings === undefined) {
      route = withTruePath(app, method, route)
      sightings = declarations.claim(route)
    }
    const [declaration] = sightings?.values() ?? []
    const url = declaration?.url ?? pathOf(route)
    const checkpoints = checkpointsOf(rolesOf(route), sightings)
    return { method, url, constraints: route.constraints, checkpoints }
  })
  // The tree drops a branch whose label repeats its neighbour's, as with "/a::b" and "/a:b".
  for (const sightings of declarations.unclaimed.values()) {
    const [{ url, constraints }] = sightings.values()
    if (!app.hasRoute({ method, url, constraints } as Parameters<typeof app.hasRoute>[0])) continue
    routes.push({
      method,
      url,
      constraints: printConstraints(constraints),
      checkpoints: ['hidden'],
    })
  }
  const count = countRoutes(app, method)
  while (routes.length < count) {
    routes.push({ method, url: UNNAMED, constraints: '', checkpoints: ['hidden'] })
  }
  return routes
}

function rolesOf({ hooks }: PrintedRoute): Role[] {
  return hooks.flatMap((name) => roleOf(name) ?? [])
}

/** Every route of an application that is ready, whichever registrations cover it. */
export function survey(app: FastifyInstance, ownGate: GateRole): SurveyedRoute[] {
  const options = routerOptionsOf(app)
  const printed = METHODS.map((method) => printedRoutes(app, method))
  const gates = printed
    .flat()
    .flatMap(rolesOf)
    .filter((role) => role.kind === 'gate')

  const byMethod = new Map(METHODS.map((method) => [method, new Declarations(options)]))
  for (const gate of new Set([ownGate, ...gates])) {
    for (const each of gate.declarations()) byMethod.get(each.method)?.add(gate, each)
  }
  return [...byMethod].flatMap(([method, declarations], index) =>
    surveyMethod(app, method, printed[index], declarations),
  )
}
