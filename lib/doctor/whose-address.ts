// An answer that cannot be forged may still be a proxy's address, and then every client gets it.
import type { Address } from '../core/address/address'
import { addressKind, isLocal } from '../core/address/kind'
import { rangeSetOf } from '../core/address/parse-range'
import { type AdviceText, adviceText } from '../core/advice-kinds'
import bundled from '../core/lists/bundled.json'
import { PRESETS } from '../core/options/presets'
import { addressIn, canonical, parse } from './answer'
import { get, type Response } from './client'
import type { Explanation } from './explain-advice'

// Linux and Windows let a client connect from any loopback address.
const OTHER_LOOPBACK = '127.0.0.77'

const DECLARE =
  'add it to "trust", or use proxies: ["same-host"] for a proxy on the same machine. ' +
  "Never trust Docker's gateway, such as 172.18.0.1: it may be any stranger. " +
  'A tunnel may name every visitor as one private address, which trusting it makes internal: ' +
  'behind one, also set internal: "loopback".'
const KEEP_THE_SOURCE =
  'no option can bring the client back. Have the balancer keep the source address ' +
  '(Kubernetes: externalTrafficPolicy: Local) or speak the PROXY protocol. ' +
  'Until then, narrow "internal" so that it leaves this address out.'

/** A wrong answer comes with its cure. An answer that may be right has only a remark. */
export type Doubt =
  | { readonly isWrong: true; readonly warning: AdviceText }
  | { readonly isWrong: false; readonly warning: string }

/** What to do about a local address that is not the doctor's. */
function cureFor(ip: string, explanation: Explanation | undefined): AdviceText {
  const finding = `${ip} looks like a proxy's address, not the doctor's.`
  if (explanation?.relayed === true && !explanation.isAddressLost) {
    return adviceText(
      'declare-proxy',
      `${finding} It forwards the client, but is not declared: ${DECLARE}`,
    )
  }
  if (explanation?.status === 'forwarded') {
    return adviceText(
      'keep-source',
      `${finding} A declared proxy saw this address, so the source was replaced before it ` +
        `(source NAT), and ${KEEP_THE_SOURCE}`,
    )
  }
  return adviceText(
    'declare-proxy',
    `${finding} If it is a proxy that names the client in a header, ${DECLARE} If it adds no ` +
      `header (source NAT), ${KEEP_THE_SOURCE}`,
  )
}

function vendorOf(address: Address): string | undefined {
  const vendors = { ...bundled, 'gcp-lb': { ranges: PRESETS['gcp-lb'].trust.split(' ') } }
  return Object.entries(vendors).find(([, { ranges }]) => rangeSetOf(ranges).has(address))?.[0]
}

/** Why `ip`, the answer to the honest request, may not be this machine's address. */
export async function doubtAbout(
  ip: string,
  honest: Response,
  url: URL,
  timeoutMs: number,
  explanation: Explanation | undefined,
): Promise<Doubt | undefined> {
  const address = parse(ip)
  if (address === null) return undefined
  const vendor = vendorOf(address)
  if (vendor !== undefined) {
    return {
      warning: adviceText(
        'add-vendor',
        `${ip} looks like a proxy's address: it belongs to ${vendor}. ` +
          `Put "${vendor}" in "proxies", before the proxies that it sends to.`,
      ),
      isWrong: true,
    }
  }
  if (ip === '::6') {
    return {
      warning: adviceText(
        'trust-sidecar',
        `${ip} is where Istio's sidecar connects from. Add it to "trust".`,
      ),
      isWrong: true,
    }
  }
  if (!isLocal(address)) return undefined

  const notOurs: Doubt = { warning: cureFor(ip, explanation), isWrong: true }
  if (canonical(honest.localAddress) !== ip) return notOurs
  // A proxy on this machine gives the same answer when the doctor connects from another address.
  const second =
    addressKind(ip) === 'loopback' ? addressIn(await get(url, {}, timeoutMs, OTHER_LOOPBACK)) : null
  if (second === null) {
    return {
      warning:
        `${ip} is this machine's own address, but a proxy on this machine would look the ` +
        'same. Run the doctor from outside to be sure.',
      isWrong: false,
    }
  }
  return second === OTHER_LOOPBACK ? undefined : notOurs
}
