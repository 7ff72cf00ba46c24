const FORGED = '198.51.100.66'
const FORGED_NAMES = [
  'x-real-ip',
  'x_real_ip',
  'x_forwarded_for',
  'forwarded',
  'x-forwarded-host',
  'x-forwarded-port',
  'x-original-forwarded-for',
  'client-ip',
  'x-nf-client-connection-ip',
  'x-original-for',
  'x-original-host',
  'x-envoy-internal',
  'remote-addr',
  'x-host',
  'x-scheme',
  'x-url-scheme',
  'front-end-https',
  'cf-visitor',
  ...require('../../dist/lib/core/resolve/headers').KNOWN_CLIENT_HEADERS,
]
const forgery = Object.fromEntries(FORGED_NAMES.map((name) => [name, FORGED]))

module.exports = { FORGED, forgery }
