// Tells the server's listeners that lead to Fastify's router from the others. No public interface
// does, so this relies on the internals of two plugins and of Node. A listener that is not
// recognised counts as another's: it draws the warning, or refused clients are kept from it.
import type { EventEmitter } from 'node:events'
import type { Duplex } from 'node:stream'
import type { FastifyInstance } from 'fastify'

/** The events by which a server hands over a request. */
export const REQUEST_EVENTS: ReadonlySet<string> = new Set([
  'request',
  'checkContinue',
  'checkExpectation',
  'upgrade',
  'connect',
])

/** @fastify/websocket's listener is known by two parts of its source that survive minifying. */
function isOfWebsocketPlugin(listener: object): boolean {
  const source = Function.prototype.toString.call(listener)
  return source.includes('.routing(') && source.includes('websocket upgrade failed')
}

/** @fastify/http-proxy keeps its listener on the server, under a symbol. */
function isOfProxyPlugin(listener: object, server: EventEmitter): boolean {
  return Object.getOwnPropertySymbols(server).some(
    (key) => key.description === 'wsUpgradeListener' && Reflect.get(server, key) === listener,
  )
}

export function leadsToRouter(app: FastifyInstance, event: string, listener: object): boolean {
  if (listener === app.routing) return true
  if (event !== 'upgrade') return false
  return isOfWebsocketPlugin(listener) || isOfProxyPlugin(listener, app.server)
}

export function hasOtherListener(app: FastifyInstance, event: string): boolean {
  return app.server.listeners(event).some((listener) => !leadsToRouter(app, event, listener))
}

/** Whether a response has been assigned to the socket, as it is on the way to the router. */
export function hasResponse(socket: Duplex): boolean {
  return Boolean(Reflect.get(socket, '_httpMessage'))
}
