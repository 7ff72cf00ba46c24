const { KNOWN_CLIENT_HEADERS } = require('../../dist/lib/core/resolve/headers')

// Proxies connect from 127.0.0.1. Linux lets a client bind to any other loopback address.
const INSIDE = '127.0.1.5'
const OUTSIDE = '127.0.2.9'
const INTERNAL = '127.0.0.1, 127.0.1.0/24'

const everyHeader = (value) => ({
  ...Object.fromEntries(KNOWN_CLIENT_HEADERS.map((name) => [name, value])),
  forwarded: [value].flat().map((item) => `for=${item}`),
  'x-forwarded-proto': 'https',
})

/** Ways in which the outside client claims to be inside. */
const FORGERIES = {
  single: everyHeader(INSIDE),
  padded: everyHeader(`${INSIDE}, 127.0.0.1, 127.0.0.1`),
  repeated: everyHeader([INSIDE, '127.0.0.1']),
  'an open quote': everyHeader(`${INSIDE}, "`),
  empty: everyHeader(''),
  underscores: { x_forwarded_for: INSIDE, x_real_ip: INSIDE },
}

module.exports = { INSIDE, OUTSIDE, INTERNAL, FORGERIES }
