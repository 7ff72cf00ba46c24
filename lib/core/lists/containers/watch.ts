// Keeps the addresses of each `container:<name>` current, and with them the default of `internal`.
import { lookup } from 'node:dns/promises'
import { LOCAL_BLOCKS } from '../../address/kind'
import { rangeSetOf } from '../../address/parse-range'
import { publishLoad } from '../../load-channel'
import type { Logger } from '../../logger'
import { messageOf } from '../../options/errors'
import { CONTAINER_PREFIX } from '../../options/presets'
import { Matcher, type NamedList } from '../matcher'
import type { RangeRegistry } from '../registry'
import { isGlobal, type Networks, readNetworks, without } from './networks'

// Look-ups happen on a tick, never on a request, so no traffic can cause more than one a tick.
const TICK_MS = 1000
const TICKS_BETWEEN_LOOKUPS = 5
const LOOKUP_OVERDUE_MS = 2000
const NO_NETWORKS: Networks = {
  blocks: [],
  // Stryker disable next-line ArrayDeclaration: text that is no range holds no address either.
  globalBlocks: [],
  hasSeveral: false,
  gateways: [],
  own: [],
  attached: [],
  isIncomplete: true,
}

interface Container {
  readonly list: NamedList
  /** Kept while the name fails, so that a proxy that loses its trust does not become internal. */
  lastAddresses: string[]
  isLookingUp: boolean
  /** What the last warning about this container said of it. It is not said again. */
  warnedOf: string | null
}

const UNREADABLE_TABLE =
  'the routing table cannot be read, so networks whose gateway is unknown are not internal.'
const SEVERAL_UNDER_PODMAN =
  'this container is on several networks. Rootless Podman can show a visitor as any address of ' +
  'the proxy, whose name gives only some of them, so only loopback is internal.'

function isIn(ranges: readonly string[], address: string): boolean {
  return without([address], ranges).length === 0
}

/**
 * Docker passes a name that it does not know to outside name servers, which may answer anything.
 * And whatever comes from a gateway may be a stranger's.
 */
function canBeContainer(address: string, { globalBlocks, gateways }: Networks): boolean {
  return (!isGlobal(address) || isIn(globalBlocks, address)) && !isIn(gateways, address)
}

export class ContainerWatch {
  private readonly containers: Container[]
  private networks = NO_NETWORKS
  private ticksLeft = TICKS_BETWEEN_LOOKUPS
  private timer: NodeJS.Timeout | undefined
  private isStopped = false
  private readonly saidOfInternal = new Set<string>()

  constructor(
    private readonly registry: RangeRegistry,
    private readonly narrowsInternal: boolean,
    private readonly log: Logger,
  ) {
    this.containers = [...registry.containers.values()].map((list) => ({
      list,
      lastAddresses: [],
      isLookingUp: false,
      warnedOf: null,
    }))
  }

  /** Never fails: the proxy often starts after the application. */
  async start(): Promise<void> {
    await this.refresh()
    if (!this.isStopped) this.timer = setInterval(() => this.tick(), TICK_MS).unref()
  }

  stop(): void {
    this.isStopped = true
    clearInterval(this.timer)
  }

  lookUpSoon(): void {
    this.ticksLeft = 1
  }

  private tick(): void {
    this.ticksLeft--
    if (this.ticksLeft > 0) return
    this.ticksLeft = TICKS_BETWEEN_LOOKUPS
    void this.refresh()
  }

  private async refresh(): Promise<void> {
    this.networks = await readNetworks().catch(() => NO_NETWORKS)
    const idle = this.containers.filter(({ isLookingUp }) => !isLookingUp)
    await Promise.all(idle.map((container) => this.lookUpInTime(container)))
  }

  /** A look-up cannot be cancelled. This stops waiting for an overdue one, whose answer counts. */
  private lookUpInTime(container: Container): Promise<void> {
    return new Promise((resolve) => {
      const timer = setTimeout(() => {
        this.update(container, () => this.noteOverdue(container))
        resolve()
      }, LOOKUP_OVERDUE_MS)
      void this.lookUp(container).then(() => {
        clearTimeout(timer)
        resolve()
      })
    })
  }

  private async lookUp(container: Container): Promise<void> {
    container.isLookingUp = true
    try {
      const name = container.list.name.slice(CONTAINER_PREFIX.length)
      const records = await lookup(name, { all: true })
      // Sorted, so that a name server that rotates its answers draws no new warning.
      const found = records.map(({ address }) => address.split('%')[0]).sort()
      this.update(container, () => this.takeAddresses(container, found))
    } catch (error) {
      // Docker passes the name of a stopped container on, so EAI_AGAIN too can mean it is gone.
      this.update(container, () => this.trust(container, [], messageOf(error)))
    } finally {
      container.isLookingUp = false
    }
  }

  private update({ list }: Container, change: () => void): void {
    if (this.isStopped) return
    change()
    if (this.narrowsInternal) this.narrowInternal()
    publishLoad('list', list.name, list.error)
  }

  /**
   * libuv runs two look-ups at a time, so ours can wait behind others that hang. Silence therefore
   * says nothing about the name, and the trust stays as it is until the answer comes.
   */
  private noteOverdue(container: Container): void {
    const { list } = container
    list.error = `no answer came in ${LOOKUP_OVERDUE_MS} ms`
    const effect = list.matcher.isEmpty
      ? "Until it comes, the proxy's header is not believed."
      : 'Until it comes, the last addresses stay trusted.'
    this.warn(container, `${list.error}. Other look-ups may hold it up. ${effect}`)
  }

  private takeAddresses(container: Container, found: readonly string[]): void {
    const usable = found.filter((address) => canBeContainer(address, this.networks))
    const refused = found.filter((address) => !usable.includes(address))
    if (refused.length > 0) {
      const problem = `a gateway, or a public address outside this container's networks, is never trusted: ${refused.join(', ')}`
      return this.trust(container, usable, problem)
    }
    this.trust(container, usable, null)

    const ourNetworks = [...LOCAL_BLOCKS.loopback, ...this.networks.attached]
    const elsewhere = usable.filter((address) => !isIn(ourNetworks, address))
    if (elsewhere.length === 0) {
      container.warnedOf = null
      return
    }
    this.warn(
      container,
      `it gives ${elsewhere.join(', ')}, outside this container's networks. A search domain or a ` +
        'Kubernetes Service may have answered. The address is trusted, so check that your proxy ' +
        'connects from it.',
    )
  }

  private trust(container: Container, addresses: string[], problem: string | null): void {
    const { list } = container
    if (addresses.length > 0) container.lastAddresses = addresses
    if (addresses.length > 0 || list.loadedAt !== null) {
      this.registry.replace(list, new Matcher(rangeSetOf(addresses)))
      list.readAs = 'host name'
    }
    list.error = problem
    if (problem === null) return
    this.warn(
      container,
      `${problem}. Until the name gives the proxy's address, its header is not believed. Check ` +
        'that it runs, and shares a network with this container.',
    )
  }

  private warn(container: Container, message: string): void {
    if (container.warnedOf === message) return
    container.warnedOf = message
    const { name } = container.list
    this.log.warn({ list: name }, `looking up "${name}": ${message}`)
  }

  private narrowInternal(): void {
    const { blocks, gateways, own, isIncomplete, hasSeveral } = this.networks
    const hidesVisitors = hasSeveral && process.env.container === 'podman'
    const proxies = this.containers.flatMap(({ lastAddresses }) => lastAddresses)
    const neighbours = hidesVisitors ? [] : without(blocks, [...gateways, ...own, ...proxies])
    const ranges = rangeSetOf([...LOCAL_BLOCKS.loopback, ...neighbours])
    this.registry.replace(this.registry.list('internal'), new Matcher(ranges))
    if (hidesVisitors) this.warnOfInternal(SEVERAL_UNDER_PODMAN)
    if (isIncomplete) this.warnOfInternal(UNREADABLE_TABLE)
  }

  private warnOfInternal(problem: string): void {
    if (this.saidOfInternal.has(problem)) return
    this.saidOfInternal.add(problem)
    this.log.warn(
      { option: 'internal' },
      `internal: ${problem} Name your ranges in "internal" to admit more than loopback.`,
    )
  }
}
