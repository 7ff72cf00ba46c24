import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { accountOf } from '../explain/account'
import type { Setup } from '../explain/advice'
import { CONTENT_SECURITY_POLICY, renderPage } from '../explain/page'
import { createGuardHook, SERVES_UNRESOLVED } from '../guard/hooks'
import type { Guard } from '../guard/rules'
import type { ResolutionOf } from '../request/decorators'
import { headerText } from '../resolve/headers'
import { Secret } from '../resolve/secret'
import { prefers } from './negotiate'
import { markPrivate } from './private-response'

const BEARER = /^bearer +/i

export function registerExplain (app: FastifyInstance, { path = '/ip/explain', token }: { path?: string, token?: string }, setup: Setup, internalOnly: Guard, resolutionOf: ResolutionOf): void {
  const secret = new Secret(token ?? [])
  const admitInternal = createGuardHook(internalOnly, resolutionOf)

  // Later than onRequest, so that a rate limit counts the wrong tokens too.
  function preParsing (request: FastifyRequest, reply: FastifyReply, _payload: unknown, done: () => void): void {
    const authorization = headerText(request.headers, 'authorization') ?? ''
    if (BEARER.test(authorization) && secret.matches(authorization.replace(BEARER, ''))) done()
    else admitInternal(request, reply, done)
  }

  // `hide` keeps the route out of @fastify/swagger's public description.
  const options = { preParsing, schema: { hide: true } as object, config: { [SERVES_UNRESOLVED]: true } as object }
  app.get(path, options, (request, reply) => {
    const account = accountOf(setup, internalOnly, resolutionOf(request).connection, request.raw)
    markPrivate(reply)
    reply.header('content-security-policy', CONTENT_SECURITY_POLICY)
    if (prefers(request, 'html', 'json')) reply.type('text/html; charset=utf-8').send(renderPage(account))
    else reply.type('application/json; charset=utf-8').send(JSON.stringify(account, null, 2))
  })
}
