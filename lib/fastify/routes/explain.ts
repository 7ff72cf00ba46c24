import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import type { ExplainAudit } from '../../../types/audit'
import { accountOf } from '../../core/advice/account'
import type { Setup } from '../../core/advice/advice'
import { DOCTOR_USER_AGENT } from '../../core/advice/advice-log'
import { answerTo, queryOf, withShortRules } from './explain-audit'
import { LOGIN_HINT, renderAudit } from './explain-audit-page'
import { CONTENT_SECURITY_POLICY, renderPage } from './explain-page'
import { nameForAudit } from '../audit/names'
import type { Enforcer } from '../guards/enforcer'
import { SKIPS_FILTER } from '../guards/route-guards'
import type { ExplainOptions } from '../../core/options/types'
import { validateMethods } from '../../core/options/validate'
import { headersOf, headerText } from '../../core/resolve/headers'
import { Secret } from '../../core/resolve/secret'
import { doubtAbout } from '../../core/rules/judge'
import type { Html } from './html'
import type { Mount } from './mount'
import { prefers } from './negotiate'
import { markPrivate } from './private-response'

const INTERNAL_ONLY = { name: 'internalOnly' } as const
const MAX_ITEMS_IN_JSON = 20
const TOKEN_HINT = 'Send the explain token as a bearer to get "routes" and "check".'

/**
 * A program sends the token as a bearer. A browser sends it as the password of Basic, with any user
 * name.
 */
function tokenIn(authorization = ''): string | undefined {
  const match = /^(bearer|basic) +(.*)/i.exec(authorization)
  if (match === null) return undefined
  const [, scheme, credentials] = match
  if (scheme.toLowerCase() === 'bearer') return credentials
  const userAndPassword = Buffer.from(credentials, 'base64').toString()
  return /:(.*)/.exec(userAndPassword)?.[1]
}

export function registerExplain(
  app: FastifyInstance,
  { path = '/ip/explain', token, audit: givenAudit }: ExplainOptions,
  mount: Mount,
  setup: Setup,
  enforcer: Enforcer,
  ownAudit: ExplainAudit,
): void {
  validateMethods(givenAudit, ['routes', 'check'], 'explain.audit')
  const audit = (givenAudit as ExplainAudit | undefined) ?? ownAudit
  const secret = new Secret(token ?? [])

  function hasToken(request: FastifyRequest): boolean {
    return secret.matches(tokenIn(headerText(request.headers, 'authorization')))
  }

  /** `filter` refuses every unknown client, and an operator comes here to learn the cause. */
  function skipsFilter(request: FastifyRequest): boolean {
    return doubtAbout(enforcer.resolutionOf(request)) !== null && hasToken(request)
  }

  function auditAsHtml(request: FastifyRequest): Html | null {
    if (!hasToken(request)) return token === undefined ? null : LOGIN_HINT
    const query = queryOf(request.url)
    const search = query.get('search')?.trim() ?? ''
    return renderAudit(audit.routes(), answerTo(query, audit), search)
  }

  function auditAsJson(request: FastifyRequest): object {
    if (!hasToken(request)) return token === undefined ? {} : { hint: TOKEN_HINT }
    // The doctor wants only the advice, and refuses an answer as long as many routes would make it.
    if (request.headers['user-agent'] === DOCTOR_USER_AGENT) return {}
    return {
      check: answerTo(queryOf(request.url), audit),
      routes: audit.routes().map((route) => withShortRules(route, MAX_ITEMS_IN_JSON)),
    }
  }

  // Later than onRequest, so that a rate limit counts the wrong tokens too.
  function preParsing(
    request: FastifyRequest,
    reply: FastifyReply,
    _payload: unknown,
    done: () => void,
  ): void {
    if (hasToken(request)) return done()
    // The password prompt appears only with `?login`, so that a scanner finds nothing here.
    if (token !== undefined && /[?&]login(?:$|[=&])/.test(request.url)) {
      reply
        .code(401)
        .headers({
          'www-authenticate': 'Basic realm="The explain token is the password"',
          'cache-control': 'no-store',
        })
        .type('text/plain; charset=utf-8')
        .send('Give the explain token as the password.')
    } else if (enforcer.passesHook(INTERNAL_ONLY, reply)) {
      done()
    }
  }

  // `hide` keeps the route out of @fastify/swagger's public description. `allowUnresolved` is set
  // because the page is needed most when requests are unresolved.
  const options = {
    // To a client without the token, this hook is `internalOnly`, so the audit lists it as that.
    preParsing: nameForAudit(preParsing, { kind: 'hook', spec: INTERNAL_ONLY }),
    schema: { hide: true } as object,
    config: {
      allowUnresolved: true,
      swaggerTransform: false,
      [SKIPS_FILTER]: skipsFilter,
    } as object,
  }
  app.get(mount.pathOf(path), { ...mount.logging, ...options }, (request, reply) => {
    const resolution = enforcer.resolutionOf(request)
    const account = accountOf(
      setup,
      enforcer.engine.verdictOf(enforcer.guards.internalOnly, resolution),
      resolution,
      headersOf(request.raw),
      setup.options.geo === undefined ? null : request.clientIpGeo,
    )
    markPrivate(reply)
    reply.header('content-security-policy', CONTENT_SECURITY_POLICY)
    if (prefers(request, 'html', 'json')) {
      reply.type('text/html; charset=utf-8').send(renderPage(account, auditAsHtml(request)))
    } else {
      const json = JSON.stringify({ ...account, ...auditAsJson(request) }, null, 2)
      reply.type('application/json; charset=utf-8').send(json)
    }
  })
}
