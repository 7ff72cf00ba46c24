import { Address } from '../address/address'

/**
 * What Cloudflare writes in place of the client when a Worker of another zone sends the request.
 * The Workers of all its customers share it, so it names nobody.
 */
export const WORKER_IP = '2a06:98c0:3600::103'

const WORKER = new Address().setIpv6(0x2a0698c0, 0x36000000, 0, 0x103)

export function isCloudflareWorker(address: Address): boolean {
  return address.equals(WORKER)
}
