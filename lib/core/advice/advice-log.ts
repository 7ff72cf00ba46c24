import { anonymizeIp } from '../address/subnet'
import type { Logger } from '../logger'
import { headersOf } from '../resolve/headers'
import { verifiedIpOf } from '../resolve/info'
import { isRelayed } from '../resolve/relayed'
import type { Resolution } from '../resolve/resolution'
import type { RequestLike } from '../resolve/types'
import { type Advice, advise, type Setup } from './advice'
import { trace } from './trace'

export const DOCTOR_USER_AGENT = 'fastify-client-ip-doctor'

// A wrong set-up shows on nearly every request, so a sample finds it and the rest pay nothing.
const INSPECT_FIRST = 128
const THEN_ONE_IN = 2048
// Health checks come without the header too. It takes this many, and no request with it, to say "never".
const BARE_REQUESTS_BEFORE_WARNING = 100
// Likewise, a stranger may send the header before the proxy has.
const STRAY_HEADERS_BEFORE_WARNING = 20

class Sampler {
  private free = INSPECT_FIRST
  private countdown = THEN_ONE_IN

  picks(): boolean {
    if (this.free > 0) return this.free-- > 0
    if (--this.countdown > 0) return false
    this.countdown = THEN_ONE_IN
    return true
  }
}

/** A subnet in the suggested `trust` would be wrong advice, so the address gives way to a placeholder there. */
function anonymized(advice: Advice, ip: string | null): Advice {
  if (ip === null) return advice
  return {
    code: advice.code,
    message: advice.message.replaceAll(ip, String(anonymizeIp(ip))),
    options: JSON.parse(JSON.stringify(advice.options).replaceAll(`"${ip}"`, '"<its address>"')),
  }
}

/** Logs each kind of advice once, so that strangers cannot flood the log. */
export class AdviceLog {
  private readonly logged = new Set<Advice['code']>()
  private readonly suspicious = new Sampler()
  private readonly ordinary = new Sampler()
  private bareRequests = 0
  private strayHeaders = 0
  private headerHasArrived = false

  constructor(
    private readonly setup: Setup,
    private readonly log: Logger,
  ) {}

  observe(resolution: Resolution, request: RequestLike): void {
    const suspicious = resolution.relayed === true || resolution.verified === null
    if (resolution.status === 'forwarded') this.headerHasArrived = true
    if (this.setup.unproven.size > 0) this.noteEntriesUsed(resolution)
    if (!(suspicious ? this.suspicious : this.ordinary).picks()) return
    // From a local address, the doctor's forgeries look like a proxy's work, and would draw advice to trust them.
    if (headersOf(request)['user-agent'] === DOCTOR_USER_AGENT) return

    const advice = advise(this.setup, trace(resolution, headersOf(request)))
    if (advice === undefined || this.logged.has(advice.code)) return
    const isBare =
      resolution.verified !== null && !isRelayed(this.setup.policy, resolution, headersOf(request))
    if (
      advice.code === 'header-missing' &&
      isBare &&
      (this.headerHasArrived || ++this.bareRequests < BARE_REQUESTS_BEFORE_WARNING)
    )
      return
    if (advice.code === 'trust-too-narrow' && ++this.strayHeaders < STRAY_HEADERS_BEFORE_WARNING)
      return
    this.logged.add(advice.code)
    const { code, options, message } =
      this.setup.options.anonymizeLogs === true
        ? anonymized(advice, verifiedIpOf(resolution))
        : advice
    this.log.warn({ advice: code, options }, message)
  }

  private noteEntriesUsed({ lastLeg }: Resolution): void {
    for (let leg = lastLeg; leg !== null; leg = leg.previous) {
      if (leg.end > 0) this.setup.unproven.delete(leg.entry.index)
    }
  }
}
