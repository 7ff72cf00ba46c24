// Before Fastify 5.12.2, `reply.callNotFound()` runs no hook at all for a not-found handler that
// was set after the route, so the gate has to stand in that method. This relies on Fastify's
// internals, which is safe only because it runs on old, frozen versions.
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { lineageOf } from './coverage'
import type { Gate } from './gate'

type CallNotFound = (this: FastifyReply) => unknown
type Gates = Array<{ readonly context: FastifyInstance; readonly gate: Gate }>

const gatesByRoot = new WeakMap<FastifyInstance, Gates>()

export function skipsHooksOfNotFound(version: string): boolean {
  const [major, minor, patch] = version.split('.').map((part) => parseInt(part))
  return major === 5 && (minor < 12 || (minor === 12 && patch < 2))
}

/** The method as Fastify defines it, at the far end of the prototypes. */
function builtInCallNotFound(holder: { callNotFound: CallNotFound }): CallNotFound {
  const parent = Object.getPrototypeOf(holder)
  return 'callNotFound' in parent ? builtInCallNotFound(parent) : holder.callNotFound
}

/**
 * A copy of the request, as the not-found handler would get it. Fastify's own method moves the copy
 * there, and runs nothing, since it is given a reply that claims to be sent.
 */
function movedToNotFound(reply: FastifyReply): FastifyRequest {
  const request: FastifyRequest = Object.create(reply.request)
  const sentReply = Object.create(reply, { request: { value: request }, sent: { value: true } })
  builtInCallNotFound(reply).call(sentReply)
  return request
}

function passesGates(gates: Gates, reply: FastifyReply): boolean {
  const request = movedToNotFound(reply)
  const contexts = lineageOf(request.server)
  const covering = gates.filter(({ context }) => contexts.includes(context))
  return covering.every(({ gate }) => gate(request, reply, request.routeOptions.config))
}

export function gateLegacyCallNotFound(
  context: FastifyInstance,
  root: FastifyInstance,
  gate: Gate,
): void {
  const gates = gatesByRoot.get(root) ?? []
  gates.push({ context, gate })
  if (gatesByRoot.has(root)) return
  gatesByRoot.set(root, gates)
  root.decorateReply('callNotFound', function callNotFound(this: FastifyReply): FastifyReply {
    if (this.request.is404 || passesGates(gates, this)) builtInCallNotFound(this).call(this)
    return this
  })
}
