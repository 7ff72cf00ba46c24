import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { type GateRole, nameForAudit } from '../audit/names'
import { gateLegacyCallNotFound, skipsHooksOfNotFound } from './legacy-not-found'
import { endSealedReply } from './seal'

/** Tells whether a request may reach the handler with this config. If not, it has been answered. */
export type Gate = (request: FastifyRequest, reply: FastifyReply, config: object) => boolean

/** Puts a gate in front of every handler of a context, whenever its route was declared. */
export function installGate(
  context: FastifyInstance,
  root: FastifyInstance,
  gate: Gate,
  role: GateRole,
): void {
  const gatedAsNotFound = new WeakSet<FastifyRequest>()
  function clientIpOnRequest(request: FastifyRequest, reply: FastifyReply, done: () => void): void {
    const { config, url } = request.routeOptions
    if (url === undefined) gatedAsNotFound.add(request)
    if (gate(request, reply, config)) done()
  }
  context.addHook('onRequest', nameForAudit(clientIpOnRequest, role))
  context.addHook('onError', endSealedReply)

  if (skipsHooksOfNotFound(root.version)) return gateLegacyCallNotFound(context, root, gate)
  // `callNotFound` moves a request to the not-found handler, and runs only this stage again.
  context.addHook('preHandler', function clientIpBeforeNotFound(request, reply, done) {
    const wasMoved = request.is404 && !gatedAsNotFound.has(request)
    if (!wasMoved || gate(request, reply, request.routeOptions.config)) done()
  })
}
