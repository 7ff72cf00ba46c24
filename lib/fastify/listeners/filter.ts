import type { EventEmitter } from 'node:events'
import type { IncomingMessage, ServerResponse } from 'node:http'
import type { Duplex } from 'node:stream'
import type { FastifyInstance } from 'fastify'
import type { Resolution } from '../../core/resolve/resolution'
import { rootOf } from '../guards/contexts'
import type { Enforcer } from '../guards/enforcer'
import { type Finding, UNRESOLVED } from '../guards/refusal-log'
import type { RawResolutionOf } from '../request/raw-client'
import { divertRequest, divertUpgrade } from './divert'
import { hasOtherListener, hasResponse, REQUEST_EVENTS } from './recognize'

/** What comes with a request: a response, or for `upgrade` and `connect` a stream and its bytes. */
type Handover = [request: IncomingMessage, channel: ServerResponse | Duplex, head: Buffer]

/** Keeps the clients that `filter` refuses from the server's other listeners. */
export class ListenerFilter {
  /** Under `reportOnly`, the requests that reached the router, which reports them itself. */
  private readonly routed = new WeakSet<object>()

  constructor(
    private readonly app: FastifyInstance,
    private readonly enforcer: Enforcer,
    private readonly resolutionOf: RawResolutionOf,
  ) {}

  /**
   * Wraps `emit`, because a listener can be added at any time, and can remove or wrap the rest.
   * It must run before `listen`, where Fastify binds `emit` for the upgrades of its second server.
   */
  intercept(): void {
    const server: EventEmitter = this.app.server
    const emit = server.emit.bind(server)
    server.emit = (event, ...values) => {
      const name = String(event)
      const isBesideRouter = REQUEST_EVENTS.has(name) && hasOtherListener(this.app, name)
      if (isBesideRouter && !this.admits(name, values as Handover)) return true
      return emit(event, ...values)
    }
    // Stryker disable next-line ConditionalExpression: the hook only keeps a report from repeating.
    if (this.enforcer.guards.filter?.written.reportOnly !== true) return
    rootOf(this.app).addHook('onRequest', (request, _reply, done) => {
      this.routed.add(request.raw)
      done()
    })
  }

  /** Tells whether the listeners may have the request. If not, it has been dealt with. */
  private admits(event: string, handover: Handover): boolean {
    const client = this.resolutionOf(handover[0])
    if (this.enforcer.rejectsAsUnknown(client)) {
      this.turnAway(event, handover, client, UNRESOLVED)
      return false
    }
    const { engine, guards } = this.enforcer
    const { admitted, reason, item } = engine.verdictOf(guards.filter, client)
    if (reason === null) return true
    const finding = { reason, item, reportOnly: admitted }
    if (admitted) {
      this.reportUnlessRouted(event, handover, () => this.record(client, finding))
      return true
    }
    this.turnAway(event, handover, client, finding)
    return false
  }

  private turnAway(
    event: string,
    [request, channel, head]: Handover,
    client: Resolution,
    finding: Finding,
  ): void {
    if (event === 'upgrade') return divertUpgrade(this.app, request, channel as Duplex, head)
    if (event !== 'connect') {
      return divertRequest(this.app, event, request, channel as ServerResponse)
    }
    // A tunnel has no route. It is closed, as Node closes one that nothing listens for.
    this.record(client, finding)
    channel.destroy()
  }

  private reportUnlessRouted(
    event: string,
    [request, channel]: Handover,
    report: () => void,
  ): void {
    if (event === 'upgrade' || event === 'connect') {
      // A socket may stay open for hours, so this waits only until the listeners have run.
      process.nextTick(() => {
        if (!hasResponse(channel as Duplex)) report()
      })
      return
    }
    channel.once('close', () => {
      if (!this.routed.has(request)) report()
    })
  }

  private record(client: Resolution, finding: Finding): void {
    this.enforcer.refusals.record(finding, client, null)
  }
}
