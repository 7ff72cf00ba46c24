import type { Address } from '../address/address'
import { embeddedIpv4 } from '../address/embedded'
import type { Databases } from './databases'
import { type ClientIpGeo, NOWHERE } from './record'

/** Where one request's client is. Each answer is looked up on first use, and is `null` if that failed. */
export class GeoLookup {
  private ownGeo: ClientIpGeo | null | undefined
  private insideGeo: ClientIpGeo | null | undefined

  constructor(
    private readonly databases: Databases | null,
    private readonly client: Address | null,
  ) {}

  get own(): ClientIpGeo | null {
    if (this.ownGeo === undefined)
      this.ownGeo = this.lookUp(
        this.client === null || standsForIpv4(this.client) ? null : this.client,
      )
    return this.ownGeo
  }

  /** For the IPv4 address inside an IPv6 one. */
  get inside(): ClientIpGeo | null {
    if (this.insideGeo === undefined)
      this.insideGeo = this.lookUp(this.client && embeddedIpv4(this.client))
    return this.insideGeo
  }

  private lookUp(address: Address | null): ClientIpGeo | null {
    return this.databases === null || address === null ? NOWHERE : this.databases.lookUp(address)
  }
}

/** Some files answer for these with the IPv4 address inside, which must earn no admission. */
function standsForIpv4(address: Address): boolean {
  return (
    address.family === 6 &&
    (embeddedIpv4(address) !== null || (address.word0 | address.word1 | address.word2) === 0)
  )
}
