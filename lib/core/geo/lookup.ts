import type { Address } from '../address/address'
import { embeddedIpv4 } from '../address/embedded'
import type { Databases } from './databases'
import { type ClientIpGeo, NOWHERE } from './record'

/**
 * Where one request's client is. Each answer is looked up on first use, and is `null` if that
 * failed.
 */
export class GeoLookup {
  private ownGeo: ClientIpGeo | null | undefined
  private insideGeo: ClientIpGeo | null | undefined

  constructor(
    private readonly databases: Databases | null,
    private readonly client: Address | null,
  ) {}

  /** For the client's address itself. */
  get own(): ClientIpGeo | null {
    if (this.ownGeo === undefined) {
      const { client } = this
      this.ownGeo = client === null || standsForIpv4(client) ? NOWHERE : this.lookUp(client)
    }
    return this.ownGeo
  }

  /** For the IPv4 address inside an IPv6 one. */
  get inside(): ClientIpGeo | null {
    if (this.insideGeo === undefined) {
      this.insideGeo = this.client === null ? NOWHERE : this.lookUp(embeddedIpv4(this.client))
    }
    return this.insideGeo
  }

  private lookUp(address: Address | null): ClientIpGeo | null {
    return this.databases === null || address === null ? NOWHERE : this.databases.lookUp(address)
  }
}

/**
 * Whether an IPv6 address wraps an IPv4 one. Some files answer for it with the country of the IPv4
 * address, and an `allow` rule must not admit a client on that ground.
 */
function standsForIpv4(address: Address): boolean {
  if (address.family === 4) return false
  const isIpv4Compatible = (address.word0 | address.word1 | address.word2) === 0
  return isIpv4Compatible || embeddedIpv4(address) !== null
}
