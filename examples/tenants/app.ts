// An allow list for each tenant. Start reading here; docs/plugin/tenants.md explains the choices.
import Fastify, { type FastifyInstance, type FastifyReply, type FastifyRequest } from 'fastify'
import clientIp, { type GuardRules, ipGuard, type PresetName } from 'fastify-client-ip'
import { PAGE_HEADERS, renderRefusal } from './page'
import { admits } from './review'
import { settingsRoutes } from './settings'
import { asAdministrator, type Caller, type SignIn, withApiKey } from './sign-in'
import { type AllowList, NO_LIST, type Store } from './store'
import { TrialRecord } from './trial'

const callers = new WeakMap<FastifyRequest, Caller>()

function callerOf(request: FastifyRequest): Caller {
  const caller = callers.get(request)
  if (caller === undefined) throw new Error('Nobody has signed in')
  return caller
}

type Answer = (request: FastifyRequest, reply: FastifyReply) => FastifyReply

/** One way in: how a caller signs in, and what a wrong secret and a refused address are told. */
interface Entrance {
  signIn: SignIn
  onWrongSecret: Answer
  onRefused: Answer
}

const challenge =
  (scheme: string): Answer =>
  (_request, reply) =>
    reply.code(401).header('www-authenticate', scheme).send()

const PAGES: Entrance = {
  signIn: asAdministrator,
  onWrongSecret: challenge('Basic realm="Settings"'),
  onRefused: (request, reply) =>
    reply
      .code(403)
      .headers(PAGE_HEADERS)
      .send(renderRefusal(callerOf(request).tenant, request.clientIpInfo.verifiedIp)),
}

// The two answers are alike, so that a thief cannot test keys from a refused address.
const API: Entrance = {
  signIn: withApiKey,
  onWrongSecret: challenge('Bearer'),
  onRefused: challenge('Bearer'),
}

function rulesOf({ ranges }: AllowList, reportOnly: boolean, onRefused: Answer): GuardRules {
  return ranges.length === 0
    ? { enabled: false }
    : { allow: ranges, reportOnly, status: 403, onRefused }
}

function companyRules(request: FastifyRequest, onRefused: Answer): GuardRules {
  const { company, isTrial } = callerOf(request).tenant.settings
  return rulesOf(company, isTrial, onRefused)
}

function keyRules(request: FastifyRequest, onRefused: Answer): GuardRules {
  const { tenant, keyName } = callerOf(request)
  const list = keyName === null ? undefined : tenant.settings.keys.get(keyName)
  return rulesOf(list ?? NO_LIST, false, onRefused)
}

export function buildApp(store: Store, proxies: PresetName[], logger = false): FastifyInstance {
  const app = Fastify({ logger })
  const trial = new TrialRecord()
  app.register(clientIp, { proxies, ipv6Subnet: 64 })

  function protect(routes: FastifyInstance, { signIn, onWrongSecret, onRefused }: Entrance): void {
    routes.addHook<{ Params: { tenant: string } }>('onRequest', async (request, reply) => {
      const tenant = await store.loadTenant(request.params.tenant)
      // An unknown tenant gets the same answer as a wrong password.
      const caller = tenant === undefined ? null : signIn(request, tenant)
      if (caller === null) return onWrongSecret(request, reply)
      callers.set(request, caller)
      return undefined
    })
    // A request must pass both guards, so a key's ranges narrow the company's and never widen them.
    routes.addHook(
      'onRequest',
      ipGuard((request) => companyRules(request, onRefused)),
    )
    routes.addHook(
      'onRequest',
      ipGuard((request) => keyRules(request, onRefused)),
    )
    routes.addHook('onRequest', async (request) => {
      const caller = callerOf(request)
      const { company, isTrial } = caller.tenant.settings
      if (isTrial && !admits(request, company, request.clientIpInfo)) trial.add(request, caller)
    })
  }

  app.register(
    async (pages) => {
      protect(pages, PAGES)
      await pages.register(settingsRoutes, { store, trial, callerOf })
    },
    { prefix: '/:tenant' },
  )
  app.register(
    async (api) => {
      protect(api, API)
      api.get('/report', async (request) => ({ tenant: callerOf(request).tenant.id }))
    },
    { prefix: '/:tenant/api' },
  )
  return app
}
