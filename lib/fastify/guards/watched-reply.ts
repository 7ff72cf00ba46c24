import { ServerResponse } from 'node:http'
import type { FastifyReply } from 'fastify'

const ANSWERING = ['send', 'hijack']
const STATUS_SETTERS = ['code', 'status']
const SETTERS = [...STATUS_SETTERS, 'header', 'headers', 'type', 'removeHeader']
// How long a hook that returned the reply, as `sendFile` does, has to start its answer.
const GRACE_MS = 1000

/**
 * `reply.sent` stays false while an async `onSend` hook runs, so it would not stop Fastify if a wrapper round a guard
 * went on regardless. The answer therefore goes through `unsealed`, and everyone else is told that it has been sent.
 */
export function seal(reply: FastifyReply): void {
  if (!reply.sent) Object.defineProperty(reply, 'sent', { value: true, configurable: true })
}

function readUnsealed(reply: FastifyReply, key: string | symbol): unknown {
  return key === 'sent'
    ? Reflect.get(Object.getPrototypeOf(reply), key, reply)
    : reply[key as keyof FastifyReply]
}

const UNSEALED: ProxyHandler<FastifyReply> = { get: readUnsealed }

export function unsealed(reply: FastifyReply): FastifyReply {
  return new Proxy(reply, UNSEALED)
}

/** The reply as `onRefused` sees it. It notes whether the hook has answered, which `reply.sent` tells too late. */
export class WatchedReply {
  readonly view: FastifyReply
  private readonly called: string[] = []
  private started = false
  /** Once the default answer has gone out, what the hook still writes goes here, where it cannot throw. */
  private sink: ServerResponse | null = null

  constructor(
    private readonly reply: FastifyReply,
    private readonly defaultStatus: number,
    private readonly sendDefault: () => void,
  ) {
    this.view = new Proxy(reply, { get: (_reply, key) => this.read(key) })
  }

  get answered(): boolean {
    return this.started || this.reply.raw.headersSent
  }

  /** Whether the hook has set a status or a type, as a handler does before it returns a body. */
  get hasPreparedBody(): boolean {
    return this.called.some((method) => method === 'type' || STATUS_SETTERS.includes(method))
  }

  fallBack(): void {
    if (this.sink !== null) return
    this.started = true
    this.sink = new ServerResponse(this.reply.request.raw)
    this.sendDefault()
  }

  private read(key: string | symbol): unknown {
    // @fastify/static calls this by itself when a file is missing.
    if (key === 'callNotFound') return () => (this.fallBack(), this.view)
    if (this.sink !== null && key === 'raw') return this.sink
    if (this.sink !== null && key === 'sent') return true
    const value = readUnsealed(this.reply, key)
    if (typeof value !== 'function' || typeof key === 'symbol' || key === 'constructor')
      return value
    if (this.answered) return key === 'then' ? value.bind(unsealed(this.reply)) : value
    // A reply is a promise of its own end, which `return reply.header(…)` would await for ever.
    if (key === 'then')
      return SETTERS.includes(String(this.called.at(-1)))
        ? undefined
        : (resume: () => void) => void setTimeout(resume, GRACE_MS)
    return (...values: unknown[]) => {
      if (key === 'send' && !(values[0] instanceof Error) && this.succeedsByOversight())
        this.reply.code(this.defaultStatus)
      this.called.push(key)
      const result = value.apply(this.view, values)
      // Not before, since a `send` that throws has answered nothing.
      if (ANSWERING.includes(key)) this.started = true
      return result
    }
  }

  /** A 200 would tell a forward-auth proxy to admit. Helpers such as `sendFile` set one by themselves. */
  private succeedsByOversight(): boolean {
    const setAt = this.called.findIndex((method) => STATUS_SETTERS.includes(method))
    const onPurpose =
      setAt >= 0 && this.called.slice(0, setAt).every((method) => SETTERS.includes(method))
    return this.reply.statusCode < 300 && !onPurpose
  }
}
