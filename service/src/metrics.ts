import type { FastifyInstance, FastifyRequest } from 'fastify'
import { Counter, Gauge, Registry } from 'prom-client'
import type { Connections } from './connections'
import { Durations } from './durations'
import { whenOver } from './when-over'

const REFUSALS = new Map<number, 'forbidden' | 'hidden' | 'rate-limit'>([
  [403, 'forbidden'],
  [404, 'hidden'],
  [429, 'rate-limit'],
])

/** The service's Prometheus metrics. */
export class Metrics {
  private readonly registry = new Registry()
  readonly contentType = this.registry.contentType
  private readonly passedOn = new WeakSet<FastifyRequest>()
  private inFlight = 0
  private readonly requests = this.tally(
    'echoip_requests_total',
    'Requests, in all and by status class',
    'class',
    ['all', '2xx', '3xx', '4xx', '5xx'],
  )
  private readonly resolutions = this.tally(
    'echoip_resolutions_total',
    'Requests by how their client was found',
    'status',
    ['direct', 'forwarded', 'claimed', 'unresolved'],
  )
  private readonly refusals = this.tally(
    'echoip_refusals_total',
    'Requests and connections that the service refused',
    'reason',
    [...REFUSALS.values(), 'max-conns'],
  )
  private readonly durations = new Durations()

  /** Create it before any hook that can refuse a request. */
  constructor(app: FastifyInstance, connections: Connections) {
    this.gauge(
      'echoip_open_connections',
      'Connections that are past their PROXY header and TLS handshake',
      () => connections.count,
    )
    this.gauge('echoip_inflight_requests', 'Requests being served', () => this.inFlight)
    app.server.on('drop', () => this.refusals['max-conns']++)
    app.addHook('onRequest', (request, reply, done) => {
      const started = performance.now()
      const routeExists = !request.is404
      this.inFlight++
      whenOver(request.raw, reply.raw, () => {
        this.inFlight--
        this.durations.observe((performance.now() - started) / 1000)
        this.count(request, reply.raw.headersSent ? reply.statusCode : 0, routeExists)
      })
      done()
    })
  }

  async scrape(): Promise<string> {
    return `${await this.registry.metrics()}\n${this.durations.render()}`
  }

  /** The status of such a request is the back end's, so it is no refusal of this service. */
  notePassedOn(request: FastifyRequest): void {
    this.passedOn.add(request)
  }

  /** Gives the function that counts a fallback. */
  watchRedis(isWorking: () => boolean): () => void {
    this.gauge('echoip_redis_up', 'Whether the rate limit is shared through Redis', () =>
      Number(isWorking()),
    )
    const fallbacks = new Counter({
      name: 'echoip_rate_limit_fallbacks_total',
      help: 'Requests that were limited in memory because Redis failed',
      registers: [this.registry],
    })
    return () => fallbacks.inc()
  }

  private gauge(name: string, help: string, read: () => number): void {
    const gauge: Gauge = new Gauge({
      name,
      help,
      registers: [this.registry],
      collect: () => gauge.set(read()),
    })
  }

  private count(request: FastifyRequest, status: number, routeExists: boolean): void {
    this.requests.all++
    if (status >= 200 && status < 600)
      this.requests[status < 300 ? '2xx' : status < 400 ? '3xx' : status < 500 ? '4xx' : '5xx']++
    this.resolutions[request.clientIpInfo.status]++
    const refusal = REFUSALS.get(status)
    if (refusal !== undefined && (routeExists || status !== 404) && !this.passedOn.has(request))
      this.refusals[refusal]++
  }

  /** Plain numbers, copied into a counter at each scrape, which spares every request prom-client's label lookup. */
  private tally<const Value extends string>(
    name: string,
    help: string,
    label: string,
    values: Value[],
  ): Record<Value, number> {
    const counts = Object.fromEntries(values.map((value) => [value, 0])) as Record<Value, number>
    const counter: Counter = new Counter({
      name,
      help,
      labelNames: [label],
      registers: [this.registry],
      collect() {
        counter.reset()
        for (const value of values) counter.inc({ [label]: value }, counts[value])
      },
    })
    return counts
  }
}
