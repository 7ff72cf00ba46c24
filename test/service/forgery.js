const { KNOWN_CLIENT_HEADERS } = require('../../dist/lib/core/resolve/headers')

const FORGED = '198.51.100.66'
const LAMBDA_CONTEXT = 'x-amzn-request-context'
/** The gateway removes both kinds. `rewriteHeaders` removes those that name a client. */
const CLIENT_NAMES = [
  ...KNOWN_CLIENT_HEADERS.filter((name) => name !== LAMBDA_CONTEXT),
  ...['x_real_ip', 'x_forwarded_for', 'x.client.ip', 'x-original-for', 'remote-addr'],
  ...['x-forwarded', 'forwarded-for', 'cf-pseudo-ipv4', 'x-remote-ip', 'x-originating-ip'],
]
const OTHER_NAMES = [
  ...['x-forwarded-host', 'x-forwarded-port', 'x-original-host', 'x-envoy-internal', 'x-host'],
  ...['x-scheme', 'x-url-scheme', 'front-end-https', 'cf-visitor', LAMBDA_CONTEXT],
]
const forgery = Object.fromEntries([...CLIENT_NAMES, ...OTHER_NAMES].map((name) => [name, FORGED]))

module.exports = { CLIENT_NAMES, OTHER_NAMES, FORGED, forgery }
