import { get, type Response } from './client'
import { asAnInsider, sendProbes } from './probes'

const REFUSALS = [401, 403, 404]

export interface ClosedResult {
  readonly path: string
  readonly outcome: 'closed' | 'open' | 'inconclusive'
  /** The request that was not refused, and what it got. */
  readonly evidence: string | null
}

const isNoRefusal = ({ status }: Response): boolean => !REFUSALS.includes(status)
// A 405 comes from behind the guard: the path is there, for another method.
const gotThrough = ({ status }: Response): boolean =>
  (status >= 200 && status < 400) || status === 405

/** Asks for a path honestly, and then in the name of an insider. */
export async function checkClosed(
  url: URL,
  timeoutMs: number,
  extraHeaders: readonly string[],
): Promise<ClosedResult> {
  const honest = await get(url, {}, timeoutMs)
  const probes = isNoRefusal(honest)
    ? []
    : await sendProbes(url, timeoutMs, asAnInsider(extraHeaders), isNoRefusal)
  const attempts = [
    { name: 'an honest request', response: honest },
    ...probes.map(({ header, response }) => ({ name: `a forged ${header}`, response })),
  ]
  const worst =
    attempts.find(({ response }) => gotThrough(response)) ??
    attempts.find(({ response }) => isNoRefusal(response))
  if (worst === undefined) return { path: url.pathname, outcome: 'closed', evidence: null }
  const { name, response } = worst
  const answer = response.status === 0 ? `no answer: ${response.body}` : `HTTP ${response.status}`
  return {
    path: url.pathname,
    outcome: gotThrough(response) ? 'open' : 'inconclusive',
    evidence: `${name} got ${answer}`,
  }
}
