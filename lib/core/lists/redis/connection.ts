// The plugin's own two connections, made with the options of an ioredis client. They never queue
// or reconnect: after a failure the list opens new ones, which finds the current primary in the
// same way for one server, Sentinel and Cluster.
import { keysOf, SCRIPTS } from './scripts'

const TIMEOUT_MS = 3000
// ioredis would wait for ever on a sentinel that hangs, and so never ask the next.
const SENTINEL_TIMEOUT_MS = 2000

type ScriptName = keyof typeof SCRIPTS

/** What is used of ioredis's `Redis` and `Cluster`. */
export interface Client extends Record<ScriptName, (...values: string[]) => Promise<unknown>> {
  readonly isCluster?: boolean
  readonly options: { readonly db?: number; readonly sentinels?: readonly object[] | null }
  /** Not documented by ioredis, but nothing else shows the sentinels that it has learned of. */
  readonly connector?: { readonly sentinelIterator?: { readonly sentinels?: readonly object[] } }
  /** Not documented by ioredis, but nothing else shows what `select()` has chosen. */
  readonly condition?: { readonly select?: number } | null
  duplicate(...overrides: object[]): Client
  defineCommand(name: string, definition: { lua: string; numberOfKeys: number }): void
  connect(): Promise<void>
  disconnect(): void
  hmget(key: string, ...fields: string[]): Promise<Array<string | null>>
  zcard(key: string): Promise<number | string>
  subscribe(channel: string): Promise<unknown>
  on(event: string, listener: (error: Error) => void): unknown
}

/** Every sentinel that the client knows, or `undefined` if it uses none. */
function sentinelsOf({ connector, options }: Client): readonly object[] | undefined {
  return connector?.sentinelIterator?.sentinels ?? options.sentinels ?? undefined
}

function duplicate(client: Client): Client {
  const common = { lazyConnect: true, enableOfflineQueue: false, enableAutoPipelining: false }
  if (client.isCluster === true) {
    return client.duplicate([], { ...common, clusterRetryStrategy: null, scaleReads: 'master' })
  }
  return client.duplicate({
    ...common,
    retryStrategy: null,
    sentinels: sentinelsOf(client),
    sentinelCommandTimeout: SENTINEL_TIMEOUT_MS,
    // Without a strategy, ioredis would ask the sentinels again for ever.
    sentinelRetryStrategy: () => null,
    reconnectOnError: null,
    role: 'master',
  })
}

/** Whether Redis itself said no, on a connection that is still of use. */
export function isRefusal(error: unknown): boolean {
  if (!(error instanceof Error)) return false
  return error.name === 'ReplyError' && !error.message.includes('READONLY')
}

/** Redis repeats the arguments of a command that it does not know, and AUTH's is the password. */
function withoutArguments(error: Error): Error {
  return new Error(error.message.replace(/,? with args beginning with.*/s, ''))
}

export class Connection {
  private readonly commands: Client
  private readonly subscriber: Client
  private readonly keys: string[]
  /** Rejects each call that still waits for its answer. */
  private readonly waiting = new Set<(error: Error) => void>()
  channel = ''
  /** Why the connection has ended. */
  failure: Error | undefined

  /** `wake` is called when the list has changed, and when the connection ends. */
  constructor(
    client: Client,
    key: string,
    private readonly wake: () => void,
  ) {
    this.keys = keysOf(key)
    this.commands = duplicate(client)
    this.subscriber = duplicate(client)
    for (const own of [this.commands, this.subscriber]) {
      own.on('error', (error) => this.close(withoutArguments(error)))
      own.on('end', () => this.close(new Error('the connection to Redis was closed')))
    }
    this.subscriber.on('message', wake)
    for (const [name, lua] of Object.entries(SCRIPTS)) {
      this.commands.defineCommand(name, { lua, numberOfKeys: this.keys.length })
    }
  }

  async open(): Promise<void> {
    const toAskEachSentinel = (sentinelsOf(this.commands)?.length ?? 0) * SENTINEL_TIMEOUT_MS
    await this.bounded(
      () => Promise.all([this.commands.connect(), this.subscriber.connect()]),
      TIMEOUT_MS + toAskEachSentinel,
    )
    // All the databases of a server share its channels.
    this.channel = `${await this.run<string>('nameList')}:${this.commands.options.db ?? 0}`
    await this.subscribe()
  }

  /** Repeating this changes nothing, and shows whether the subscriber is still connected. */
  async subscribe(): Promise<void> {
    await this.bounded(() => this.subscriber.subscribe(this.channel))
  }

  /** The list's epoch, revision and size. A script would cost five times as many commands. */
  async peek(): Promise<[epoch: string, revision: string, count: string]> {
    const [entries, meta] = this.keys
    const [[epoch, revision], count] = await this.bounded(() =>
      Promise.all([this.commands.hmget(meta, 'epoch', 'revision'), this.commands.zcard(entries)]),
    )
    return [epoch ?? '', revision ?? '0', String(count)]
  }

  run<Reply>(script: ScriptName, ...values: string[]): Promise<Reply> {
    return this.bounded(() => this.commands[script](...this.keys, ...values) as Promise<Reply>)
  }

  close(reason: Error): void {
    if (this.failure !== undefined) return
    this.failure = reason
    for (const reject of this.waiting) reject(reason)
    this.commands.disconnect()
    this.subscriber.disconnect()
    this.wake()
  }

  private bounded<Reply>(send: () => Promise<Reply>, limit = TIMEOUT_MS): Promise<Reply> {
    if (this.failure !== undefined) return Promise.reject(this.failure)
    return new Promise((resolve, reject) => {
      const giveUp = (): void => this.close(new Error(`Redis did not answer in ${limit} ms`))
      const timer = setTimeout(giveUp, limit).unref()
      const fail = (error: Error): void => {
        reject(error)
        if (!isRefusal(error)) this.close(error)
      }
      this.waiting.add(reject)
      void send()
        .then(resolve, fail)
        .finally(() => {
          clearTimeout(timer)
          this.waiting.delete(reject)
        })
    })
  }
}
