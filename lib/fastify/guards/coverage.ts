// Which registration, if any, covers a route.
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { type Gatekeeper, NOT_FOUND_ROUTE } from './gatekeeper'
import { refuse } from './refuse'

const GATEKEEPER = Symbol('fastify-client-ip gatekeeper')
const CURE =
  'Register fastify-client-ip on the root instance, or wrap the plugin that registers it in fastify-plugin.'

const routesLogged = new WeakSet<object>()

export function cover(app: FastifyInstance, gatekeeper: Gatekeeper): void {
  app.decorate(GATEKEEPER, gatekeeper)
}

export function gatekeeperOf(context: FastifyInstance): Gatekeeper | undefined {
  return (context as { [GATEKEEPER]?: Gatekeeper })[GATEKEEPER]
}

/** Fastify has no interface for this. A context has its parent as its prototype. */
export function parentOf(context: FastifyInstance): FastifyInstance | null {
  const parent = Object.getPrototypeOf(context)
  return typeof parent?.addHook === 'function' ? parent : null
}

export function rootOf(context: FastifyInstance): FastifyInstance {
  const parent = parentOf(context)
  return parent === null ? context : rootOf(parent)
}

export function warnOfScope(app: FastifyInstance): void {
  app.log.warn(
    `fastify-client-ip is registered below the root, so "filter" and request.clientIp do not reach routes outside this context, and their guards refuse everyone. ${CURE} If you mean it, set scoped: true.`,
  )
}

/** Outside every registration, no option says who the client is. */
export function refuseUncovered(request: FastifyRequest, reply: FastifyReply): void {
  const { config, url: route = NOT_FOUND_ROUTE } = request.routeOptions
  if (!routesLogged.has(config))
    request.server.log.error(
      { refusal: 'not-covered', route },
      `this route has an IP guard, but the plugin does not cover it, so it refuses everyone. ${CURE}`,
    )
  routesLogged.add(config)
  refuse(request, reply, { reason: 'unverified', status: 404 })
}
