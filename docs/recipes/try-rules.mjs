import { open } from 'node:fs/promises'
import { openRanges } from 'fastify-client-ip'

/**
 * The clients in an nginx access log whom `rules` would refuse, the busiest first. Each line must
 * start with the client's address, as it does by default when nothing stands in front of nginx.
 * @example console.table(await refusedIn('access.log', { new: { file: 'new.txt' } }, { deny: 'new' }))
 */
export async function refusedIn(logFile, ranges, rules) {
  const ipRanges = await openRanges({ ranges })
  try {
    const { check } = ipRanges.compile(rules)
    const refused = new Map()
    for await (const line of (await open(logFile)).readLines()) {
      const [ip] = line.split(' ', 1)
      const { reason, item } = check(ip)
      if (reason === null) continue
      refused.set(ip, { ip, reason, item, requests: (refused.get(ip)?.requests ?? 0) + 1 })
    }
    return [...refused.values()].sort((left, right) => right.requests - left.requests)
  } finally {
    await ipRanges.close()
  }
}
