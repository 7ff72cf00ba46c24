// `app.ipAudit`. It does no work until it is asked, and none for a request.
import type { FastifyInstance } from 'fastify'
import type { AuditedRoute, AuditVerdict, IpAudit, RefusingRule } from '../../../types/audit'
import { Address } from '../../core/address/address'
import { parseAddress } from '../../core/address/parse'
import { ClientIpError } from '../../core/options/errors'
import { type Client, clientOf } from '../../core/rules/client'
import type { Registration } from './names'
import { refusalsOf } from './refusals'
import { createFinder, type Finder, routerOptionsOf } from './router'
import { survey, type SurveyedRoute, UNNAMED } from './survey'
import { tableOf } from './table'

function accessOf({ guards }: SurveyedRoute): AuditedRoute['access'] {
  const found = guards.map((each) => (each === 'hidden' ? 'unknown' : each.access()))
  const byPrecedence = ['allow-list', 'unknown', 'deny-list'] as const
  return byPrecedence.find((access) => found.includes(access)) ?? 'open'
}

function describe(route: SurveyedRoute): AuditedRoute {
  const guards = route.guards.flatMap((each) => (each === 'hidden' ? [] : each.describe()))
  return { method: route.method, url: route.url, access: accessOf(route), guards }
}

function verdictOf(route: SurveyedRoute | undefined, client: Client): AuditVerdict {
  if (route === undefined) return { admitted: null, reason: null, item: null }
  for (const guard of route.guards) {
    const refusal = guard === 'hidden' ? null : guard.refusalOf(client)
    if (refusal !== null) return refusal
  }
  const admitted = route.guards.includes('hidden') ? null : true
  return { admitted, reason: null, item: null }
}

function badQuestion(field: string, value: unknown, expected: string): ClientIpError {
  const given = typeof value === 'string' ? JSON.stringify(value) : `a ${typeof value}`
  const problem = `expected ${expected}, but got ${given}.`
  return new ClientIpError('INVALID_OPTION', `ipAudit.check.${field}`, problem)
}

function byUrl(left: SurveyedRoute, right: SurveyedRoute): number {
  return Number(left.url > right.url) - Number(left.url < right.url)
}

export function createAudit(
  app: FastifyInstance,
  registration: Registration,
): { ipAudit: IpAudit; refusals: (ip: string) => RefusingRule[] } {
  let isReady = false
  let surveyed: SurveyedRoute[] | undefined
  const finders = new Map<string, Finder<SurveyedRoute>>()
  app.addHook('onReady', async () => {
    isReady = true
  })

  function allRoutes(): SurveyedRoute[] {
    if (!isReady) {
      const problem = 'routes and hooks can still be added.'
      throw new ClientIpError('NOT_READY', 'ipAudit', problem, 'Call it after await app.ready().')
    }
    surveyed ??= survey(app, registration).sort(byUrl)
    return surveyed
  }

  function find(method: string, url: string): SurveyedRoute | undefined {
    if (!finders.has(method)) {
      const routes = allRoutes().filter((route) => route.method === method)
      if (routes.length === 0 || routes.some((route) => route.url === UNNAMED)) return undefined
      finders.set(method, createFinder(routes, routerOptionsOf(app)))
    }
    return finders.get(method)?.(url)
  }

  const routes = (): AuditedRoute[] => allRoutes().map(describe)
  const ipAudit: IpAudit = {
    routes,
    print: () => tableOf(routes()),
    check(question) {
      const { ip, method = 'GET', url } = { ...question }
      if (typeof ip !== 'string' || !parseAddress(ip, new Address())) {
        throw badQuestion('ip', ip, 'an IP address')
      }
      if (typeof method !== 'string') throw badQuestion('method', method, 'an HTTP method')
      if (typeof url !== 'string' || !url.startsWith('/')) {
        throw badQuestion('url', url, 'a path that starts with "/"')
      }
      return verdictOf(find(method.toUpperCase(), url), clientOf(ip))
    },
  }
  return { ipAudit, refusals: (ip) => refusalsOf(allRoutes(), clientOf(ip)) }
}
