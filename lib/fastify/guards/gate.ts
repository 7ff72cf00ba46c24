import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'

/** Tells whether a request may go on to the handler that has this config. If not, it has been answered. */
export type Gate = (request: FastifyRequest, reply: FastifyReply, config: object) => boolean

type CallNotFound = (this: FastifyReply) => unknown

const legacyGates = new WeakMap<FastifyInstance, Gate[]>()

function skipsHooksOfNotFound(version: string): boolean {
  const [, minor, patch] = version.split('.').map((part) => parseInt(part))
  return minor < 12 || (minor === 12 && patch < 2)
}

/** The method as Fastify defines it, at the far end of the prototypes. */
function builtInCallNotFound(holder: { callNotFound: CallNotFound }): CallNotFound {
  const parent = Object.getPrototypeOf(holder)
  return 'callNotFound' in parent ? builtInCallNotFound(parent) : holder.callNotFound
}

/**
 * Before 5.12.2, `callNotFound` runs no hook at all for a handler that was set after the route. There, a dry run on a
 * reply that counts as sent shows which handler it would reach. Those versions can no longer change.
 */
function gateLegacyCallNotFound(root: FastifyInstance, gate: Gate): void {
  const known = legacyGates.get(root)
  if (known !== undefined) return void known.push(gate)
  const gates = [gate]
  legacyGates.set(root, gates)
  root.decorateReply('callNotFound', function callNotFound(this: FastifyReply): FastifyReply {
    const original = builtInCallNotFound(this)
    if (!this.request.is404) {
      const request: FastifyRequest = Object.create(this.request)
      original.call(Object.create(this, { request: { value: request }, sent: { value: true } }))
      if (!gates.every((each) => each(request, this, request.routeOptions.config))) return this
    }
    original.call(this)
    return this
  })
}

/** Puts a gate in front of every handler of a context, whenever its route was declared. */
export function installGate(context: FastifyInstance, root: FastifyInstance, gate: Gate): void {
  const gatedAsNotFound = new WeakSet<FastifyRequest>()
  context.addHook('onRequest', function clientIpOnRequest(request, reply, done) {
    const { config, url } = request.routeOptions
    if (url === undefined) gatedAsNotFound.add(request)
    if (gate(request, reply, config)) done()
  })

  if (skipsHooksOfNotFound(root.version)) {
    const applies = ({ server }: FastifyRequest): boolean =>
      server === context || Object.prototype.isPrototypeOf.call(context, server)
    return gateLegacyCallNotFound(
      root,
      (request, reply, config) => !applies(request) || gate(request, reply, config),
    )
  }
  // `callNotFound` moves a request to another handler, and runs only this stage again.
  context.addHook('preHandler', function clientIpBeforeNotFound(request, reply, done) {
    if (
      !request.is404 ||
      gatedAsNotFound.has(request) ||
      gate(request, reply, request.routeOptions.config)
    )
      done()
  })
}
