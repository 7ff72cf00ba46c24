import type { onRequestHookHandler } from 'fastify'

const ADVICE =
  'A trusted proxy did not name its client, so the request was refused. Have the proxy set ' +
  'X-Forwarded-For, or the header in ECHOIP_HEADER. Send health checks to /healthz.'

/**
 * Makes a hook that refuses a trusted proxy's request if it names no client. The lists would
 * otherwise judge the proxy's own address, and admit everyone behind it.
 */
export function refuseUnnamedClients(): onRequestHookHandler {
  let hasAdvised = false
  return (request, reply, done) => {
    const { status, peerTrusted, peer } = request.clientIpInfo
    if (status !== 'direct' || !peerTrusted) return done()
    if (!hasAdvised) request.log.warn({ peer }, ADVICE)
    hasAdvised = true
    reply.code(403).header('cache-control', 'no-store').send(`${ADVICE}\n`)
  }
}
