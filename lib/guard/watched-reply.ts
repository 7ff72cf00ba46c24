import type { FastifyReply } from 'fastify'

const ANSWERING = new Set<unknown>(['send', 'hijack', 'callNotFound'])
const STATUS_SETTERS = new Set<unknown>(['code', 'status'])
const SETTERS = new Set<unknown>([...STATUS_SETTERS, 'header', 'headers', 'type', 'removeHeader'])
// How long a hook that returned the reply, as `sendFile` does, has to start its answer.
const GRACE_MS = 1000

/**
 * The reply of a refused request. `reply.sent` stays false while an async `onSend` hook runs, so it neither tells
 * whether `onRefused` has answered, nor stops Fastify if a wrapper round a guard goes on regardless.
 * The answer therefore goes through `view`, and everyone else is told that it has been sent.
 */
export class WatchedReply {
  readonly view: FastifyReply
  hasStatus = false
  private started = false
  private lastMethod: unknown

  constructor (private readonly reply: FastifyReply, private readonly defaultStatus: number) {
    this.view = new Proxy(reply, { get: (_reply, key) => this.read(key) })
  }

  get answered (): boolean {
    return this.started || this.reply.raw.headersSent
  }

  seal (): void {
    if (!this.reply.sent) Object.defineProperty(this.reply, 'sent', { value: true, configurable: true })
  }

  private read (key: string | symbol): unknown {
    const { reply } = this
    if (key === 'sent') return Reflect.get(Object.getPrototypeOf(reply), key, reply)
    const value: unknown = Reflect.get(reply, key)
    if (this.answered || typeof value !== 'function' || typeof key === 'symbol' || key === 'constructor') return value
    // A reply is a promise of its own end, which `return reply.header(…)` would await for ever.
    if (key === 'then') return SETTERS.has(this.lastMethod) ? undefined : (resume: () => void) => void setTimeout(resume, GRACE_MS)
    return (...values: unknown[]) => {
      this.note(key, values[0])
      return value.apply(this.view, values)
    }
  }

  private note (method: string, argument: unknown): void {
    this.lastMethod = method
    if (STATUS_SETTERS.has(method)) this.hasStatus = true
    if (ANSWERING.has(method)) this.started = true
    // A 200 by oversight would tell a forward-auth proxy to admit.
    if (method === 'send' && !this.hasStatus && this.reply.statusCode === 200 && !(argument instanceof Error)) this.reply.code(this.defaultStatus)
  }
}
