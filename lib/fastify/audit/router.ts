// Fastify's `findRoute` does not say which route it found, so the audit asks a router of its own.
import type { FastifyInstance } from 'fastify'
import type FindMyWay from 'find-my-way'

export interface RouterOptions {
  readonly caseSensitive: boolean
  readonly ignoreTrailingSlash: boolean
  readonly ignoreDuplicateSlashes: boolean
  readonly useSemicolonDelimiter: boolean
  readonly maxParamLength: number
}

const DEFAULTS: RouterOptions = {
  caseSensitive: true,
  ignoreTrailingSlash: false,
  ignoreDuplicateSlashes: false,
  useSemicolonDelimiter: false,
  maxParamLength: 100,
}

/** Fastify takes each option in two places, and may report the default in the other one. */
export function routerOptionsOf({ initialConfig }: FastifyInstance): RouterOptions {
  const places = [initialConfig.routerOptions ?? {}, initialConfig]
  const entries = Object.entries(DEFAULTS).map(([key, usual]) => {
    const given = places.map((place) => Reflect.get(place, key) ?? usual)
    return [key, given.find((value) => value !== usual) ?? usual]
  })
  return Object.fromEntries(entries)
}

interface Routable {
  readonly url: string
  readonly constraints: string
}

/** Gives `undefined` if no route serves the URL, or if more than the URL decides which one does. */
export type Finder<Route> = (url: string) => Route | undefined

function finderInOrder<Route extends Routable>(
  routes: readonly Route[],
  options: RouterOptions,
): Finder<Route> {
  // It is loaded here because few applications ever ask, and `check` cannot wait for an import.
  // eslint-disable-next-line @typescript-eslint/no-require-imports
  const createRouter: typeof FindMyWay = require('find-my-way')
  const router = createRouter({ ...options, allowUnsafeRegex: true })
  for (const route of routes) {
    const rival = router.findRoute('GET', route.url)
    if (rival !== null) rival.store.route = undefined
    else router.on('GET', route.url, () => {}, { route: route.constraints ? undefined : route })
  }
  return (url) => router.find('GET', url)?.store?.route
}

/** For the routes of one method. */
export function createFinder<Route extends Routable>(
  routes: readonly Route[],
  options: RouterOptions,
): Finder<Route> {
  // Where two patterns fit one URL, the order of declaration can decide, and Fastify hides that.
  try {
    const forward = finderInOrder(routes, options)
    const backward = finderInOrder(routes.toReversed(), options)
    return (url) => {
      const route = forward(url)
      return route === backward(url) ? route : undefined
    }
  } catch (error) {
    // The router rejects routes that only their constraints told apart.
    if (/already declared/.test(String(error))) return () => undefined
    throw error
  }
}
