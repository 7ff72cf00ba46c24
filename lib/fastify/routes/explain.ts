import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { accountOf } from '../../core/advice/account'
import type { Setup } from '../../core/advice/advice'
import { CONTENT_SECURITY_POLICY, renderPage } from './explain-page'
import type { Gatekeeper } from '../guards/gatekeeper'
import type { ExplainOptions } from '../../core/options/types'
import { headerText } from '../../core/resolve/headers'
import { Secret } from '../../core/resolve/secret'
import type { Mount } from './mount'
import { prefers } from './negotiate'
import { markPrivate } from './private-response'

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
  { path = '/ip/explain', token }: ExplainOptions,
  mount: Mount,
  setup: Setup,
  gatekeeper: Gatekeeper,
): void {
  const secret = new Secret(token ?? [])

  // Later than onRequest, so that a rate limit counts the wrong tokens too.
  function preParsing(
    request: FastifyRequest,
    reply: FastifyReply,
    _payload: unknown,
    done: () => void,
  ): void {
    if (secret.matches(tokenIn(headerText(request.headers, 'authorization')))) return done()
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
    } else if (gatekeeper.passes(gatekeeper.internalOnly, reply, 'hook')) {
      done()
    }
  }

  // `hide` keeps the route out of @fastify/swagger's public description. `allowUnresolved` is set
  // because the page is needed most when requests are unresolved.
  const options = {
    preParsing,
    schema: { hide: true } as object,
    config: { allowUnresolved: true, swaggerTransform: false } as object,
  }
  app.get(mount.pathOf(path), { ...mount.logging, ...options }, (request, reply) => {
    const account = accountOf(
      setup,
      gatekeeper.internalOnly,
      gatekeeper.resolutionOf(request),
      request.raw.headers,
      setup.options.geo === undefined ? null : request.clientIpGeo,
    )
    markPrivate(reply)
    reply.header('content-security-policy', CONTENT_SECURITY_POLICY)
    if (prefers(request, 'html', 'json')) {
      reply.type('text/html; charset=utf-8').send(renderPage(account))
    } else {
      reply.type('application/json; charset=utf-8').send(JSON.stringify(account, null, 2))
    }
  })
}
