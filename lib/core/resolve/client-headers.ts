/**
 * Every header that some proxy, platform or library takes to name the client. It is wider than
 * `KNOWN_CLIENT_HEADERS`, which has the names that we look up. The gateway has the same pattern,
 * and a test keeps the two alike.
 */
export const CLIENT_HEADER = new RegExp(
  `^(?:${[
    '(?:x-(?:original-)?)?forwarded(?:-for)?',
    '(?:.*-)?(?:real|client|connecting|connection|originating|remote|user|socket)-?ip(?:v6)?',
    'cf-pseudo-ipv4',
    'cloudfront-viewer-address',
    'x-envoy-external-address',
    'x-vercel-forwarded-for',
    '(?:x-)?remote-addr',
    'x-original-for',
  ].join('|')})$`,
)
