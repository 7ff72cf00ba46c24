// Follows every kind of advice on a model of the set-up that draws it. It loads the unbundled
// build, so that it can see which kinds a case really draws.
const fs = require('node:fs')
const awsLambda = require('@fastify/aws-lambda')
const serverless = require('serverless-http')
const t = require('tap')
const clientIp = require('../../../dist/lib')
const kinds = require('../../../dist/lib/core/advice-kinds')
const { runCli } = require('../../../dist/lib/doctor/cli')
const { KNOWN_CLIENT_HEADERS } = require('../../../dist/lib/core/resolve/headers')
const { bareApp, INSIDE, listen, OUTSIDE: CLIENT, xff } = require('../../helpers/app')
const { fakeDocker } = require('../../helpers/docker')
const { bodyOf, exchange, rawGet, serve } = require('../../helpers/network')

const LOCAL = '127.0.0.1'
const EDGE = '173.245.48.9'
const NGINX = '172.18.0.2'
const GATEWAY = '172.18.0.1'
const FRONT_END = '198.51.100.7'
const WORKER = '2a06:98c0:3600::103'
const TUNNEL = '10.240.0.9'
const XFF = 'x-forwarded-for'
const secret = { header: 'x-key', value: 'a-long-enough-secret' }
const visitor = { trust: FRONT_END, header: 'x-visitor' }

// A hop takes a request, { peer, headers }, and passes it on from its own address.
const hop =
  (address, write = () => ({})) =>
  (request) => ({
    peer: address,
    headers: { ...request.headers, ...write(request) },
  })
const appended = ({ peer, headers }) => xff([headers[XFF] ?? [], peer].flat().join(', '))
const appends = (address) => hop(address, appended)
const sets = (address, name, more) => hop(address, ({ peer }) => ({ [name]: peer, ...more }))
const both = (address, name) => hop(address, (sent) => ({ ...appended(sent), [name]: sent.peer }))
const cloudflare = both(EDGE, 'cf-connecting-ip')
const traefik = hop(NGINX, ({ peer }) => ({ ...xff(peer), 'x-real-ip': peer }))
const nginx = [appends(LOCAL)]
const through = (path, headers) =>
  path.reduce((sent, next) => next(sent), { peer: CLIENT, headers })

const FORGERIES = [INSIDE, `${INSIDE}, ${INSIDE}, ${INSIDE}`, `${INSIDE}, ${EDGE}`].flatMap(
  (value) => {
    const names = [...KNOWN_CLIENT_HEADERS, 'x-visitor', 'x-fah-client-ip']
    const lines = names.map((name) => [name, name === 'forwarded' ? `for=${INSIDE}` : value])
    return [...lines.map((line) => Object.fromEntries([line])), Object.fromEntries(lines)]
  },
)

// A transport takes the application, and gives a function that sends it one request.
const injected =
  (app) =>
  (url, { peer, headers }) =>
    app.inject({ url, remoteAddress: peer, headers })
const functionUrl =
  (adapt) =>
  (app) =>
  (rawPath, { peer, headers }) =>
    adapt(app)(
      {
        version: '2.0',
        rawPath,
        headers: { ...xff(peer), ...headers },
        requestContext: { http: { method: 'GET', sourceIp: peer } },
      },
      {},
    )
const balancer = (isMultiValue, adapterOptions) => (app) => {
  const handler = awsLambda(app, adapterOptions)
  return (path, sent) => {
    const headers = { ...sent.headers, ...appended(sent) }
    const lists = Object.entries(headers).map(([name, value]) => [name, [value]])
    const fields = isMultiValue ? { multiValueHeaders: Object.fromEntries(lists) } : { headers }
    return handler({ httpMethod: 'GET', path, requestContext: { elb: {} }, ...fields }, {})
  }
}
const proxyProtocol = (app) => {
  let listening
  return async (url, { peer, headers }) => {
    const port = await (listening ??= listen(app))
    const lines = Object.entries(headers).map((line) => line.join(': '))
    const raw = await exchange(
      { port },
      `PROXY TCP4 ${peer} ${LOCAL} 1 2\r\n`,
      rawGet(url, ...lines),
    )
    return { statusCode: Number(raw.split(' ')[1]), body: bodyOf(raw) }
  }
}

const offered = ({ options }) => ({ options })
/** The options as a hint spells them out, with its placeholder filled in. */
const written =
  (pattern, value) =>
  ({ text }) => ({
    options: new Function(`return { ${pattern.exec(text)[0].replace(/<[^>]+>/, value)} }`)(),
  })
/** For advice in words: what it must say, and the set-up of a user who does that. */
const says =
  (pattern, change) =>
  ({ text }) => {
    if (!pattern.test(text)) throw new Error(`the advice no longer says ${pattern}: ${text}`)
    return change
  }
const PROXIES = /proxies: \[.*?\]/
const platform = (variable, ...path) => ({ env: { [variable]: '1' }, path, follow: offered })
const sameHost = { proxies: ['same-host'] }
const trustLocal = { options: { trust: LOCAL } }
const behindDocker = {
  options: { proxies: ['cloudflare', { trust: NGINX }] },
  path: [cloudflare, hop(GATEWAY), traefik],
}
/** An application that reads a header itself, which the doctor can examine too. */
const believing = (name) => (app) => async (url, sent) =>
  name in sent.headers ? { statusCode: 200, body: sent.headers[name] } : injected(app)(url, sent)

/** A tunnel names every visitor as one private address. `plain` follows the rest of the advice. */
const tunnelled = (given, plain = offered) => ({
  path: [hop(TUNNEL), sets(LOCAL, XFF)],
  ...given,
  verifiedIp: TUNNEL,
  follow: (advice) => {
    const change = plain(advice)
    const whole = { text: advice.message }
    const safe = says(/tunnel.*every visitor/, written(/internal: "\w+"/)(whole))(whole)
    return { ...change, options: { ...given.options, ...change.options, ...safe.options } }
  },
})

// `follow` gives what changes in the set-up. `verifiedIp` is what the client must then get.
const CASES = {
  'undeclared-proxy': [
    tunnelled({}),
    tunnelled({ path: [hop(TUNNEL), sets(LOCAL, 'x-real-ip')] }),

    { path: nginx, follow: offered },
    { path: [sets('10.0.0.1', 'x-real-ip')], follow: offered },
    { ...trustLocal, path: [appends('10.0.0.9'), ...nginx], follow: offered },
    { path: [traefik], follow: written(PROXIES, 'nginx') },
  ],
  'unknown-container': [
    tunnelled(
      { options: { proxies: ['container:db'], internal: 'private' }, path: [hop(TUNNEL), traefik] },
      says(/check its name/, { options: { proxies: ['container:nginx'] } }),
    ),

    {
      options: { proxies: ['container:db'] },
      path: [traefik],
      follow: says(/check its name/, { options: { proxies: ['container:nginx'] } }),
    },
  ],
  'address-lost': [behindDocker.options, { proxies: ['cloudflare', 'container:nginx'] }].flatMap(
    (options) =>
      [traefik, appends(NGINX)].map((proxy) => ({
        options,
        path: [cloudflare, hop(GATEWAY), proxy],
        follow: says(/host network/, { path: [cloudflare, proxy] }),
      })),
  ),
  'cdn-address': [
    { path: [cloudflare], follow: offered },
    { options: sameHost, path: [cloudflare, ...nginx], follow: offered },
    {
      path: [hop('151.101.0.9', ({ peer, headers }) => ({ 'fastly-client-ip': peer, ...headers }))],
      follow: (advice) =>
        says(/have it overwrite fastly-client-ip/, {
          ...offered(advice),
          path: [sets('151.101.0.9', 'fastly-client-ip')],
        })(advice),
      verifiedIp: null,
    },
  ],
  'header-missing': [
    tunnelled(
      { options: sameHost, path: [hop(TUNNEL), sets(LOCAL, 'x-real-ip')] },
      says(/have the proxy write/, { path: [hop(TUNNEL), sets(LOCAL, XFF)] }),
    ),

    {
      options: sameHost,
      path: [sets(LOCAL, 'x-real-ip')],
      follow: says(/have the proxy write/, { path: nginx }),
    },
  ],
  'other-header': [
    tunnelled({ options: { trust: LOCAL, header: 'x-real-ip' } }),

    { options: { trust: LOCAL, header: 'x-real-ip' }, path: nginx, follow: offered },
    { ...trustLocal, path: [sets(LOCAL, 'x-real-ip')], follow: offered },
  ],
  'secret-mismatch': [
    {
      options: { trust: LOCAL, secret },
      path: nginx,
      follow: says(/check the value/, { path: [sets(LOCAL, XFF, { 'x-key': secret.value })] }),
    },
  ],
  'hops-too-high': [
    tunnelled({ options: { trust: LOCAL, hops: 2 } }),

    { options: { trust: LOCAL, hops: 3 }, path: [appends('10.0.0.9'), ...nginx], follow: offered },
  ],
  'trust-too-narrow': [
    {
      ...trustLocal,
      path: [appends(FRONT_END)],
      follow: says(/ranges that it connects from/, { options: { trust: FRONT_END } }),
    },
  ],
  'cloudflare-worker': [
    {
      options: { proxies: ['cloudflare'] },
      path: [sets(WORKER, 'x-visitor', { 'x-key': secret.value }), cloudflare],
      follow: says(/first of "proxies".*edge: false/, {
        options: {
          proxies: [
            { ...visitor, trust: WORKER, secret },
            { preset: 'cloudflare', edge: false },
          ],
        },
      }),
    },
  ],
  'lambda-balancer': [
    tunnelled({ transport: balancer(false), path: [hop(TUNNEL)] }),
    { transport: balancer(false), follow: offered },
  ],
  'lambda-multi-value': [
    {
      options: sameHost,
      transport: balancer(true),
      follow: says(/albMultiValueHeaders: true/, {
        transport: balancer(true, { albMultiValueHeaders: true }),
      }),
    },
  ],
  'lambda-adapter': [{}, sameHost].map((options) => ({
    options,
    env: { AWS_LAMBDA_FUNCTION_NAME: 'test' },
    transport: functionUrl(serverless),
    follow: says(/serverless\(app\.server\), and declare no proxy/, {
      options: {},
      transport: functionUrl((app) => serverless(app.server)),
    }),
  })),
  'behind-edge': [
    {
      options: { proxies: [visitor, 'cloudflare'] },
      path: [sets(FRONT_END, 'x-visitor'), cloudflare],
      follow: offered,
    },
  ],
  'inside-out': [
    {
      options: { proxies: ['same-host', 'cloudflare'] },
      path: [cloudflare, ...nginx],
      follow: offered,
    },
    {
      options: { proxies: ['container:nginx', 'cloudflare'] },
      path: [cloudflare, traefik],
      follow: offered,
    },
  ],
  'known-platform': [
    platform('RENDER', cloudflare, appends('10.0.0.8'), appends('10.0.0.9')),
    platform('RAILWAY_PROJECT_ID', sets('100.64.0.2', 'x-real-ip')),
    platform('FLY_APP_NAME', both('172.16.0.2', 'fly-client-ip')),
    platform('VERCEL', sets(LOCAL, XFF)),
    platform('DYNO', appends('10.0.0.9')),
    platform('CONTAINER_APP_NAME', appends('100.100.0.2')),
    platform('WEBSITE_SITE_NAME', appends('169.254.1.1')),
    platform('K_SERVICE', appends('169.254.1.1')),
  ],
  'platform-variant': [
    {
      env: { K_SERVICE: '1', FIREBASE_CONFIG: '{}' },
      path: [both('35.219.200.1', 'x-fah-client-ip'), appends('169.254.1.1')],
      follow: offered,
    },
    { env: { WEBSITE_SITE_NAME: '1', PORT: '\\\\.\\pipe\\a' }, path: nginx, follow: offered },
  ],
  docker: [{ isInDocker: true, path: [hop(GATEWAY)], follow: offered, verifiedIp: GATEWAY }],
  podman: [
    {
      env: { container: 'podman' },
      path: [hop('10.0.2.100')],
      follow: offered,
      verifiedIp: '10.0.2.100',
    },
  ],

  'proxy-program': [
    { options: { proxies: ['nginx'] }, path: nginx, follow: written(PROXIES) },
    {
      options: { proxies: ['nginx'] },
      path: [appends(NGINX)],
      follow: written(/proxies: \["container.*?\]/),
    },
  ],
  'container-tool': [
    { options: { proxies: ['docker'] }, path: [appends(NGINX)], follow: written(PROXIES) },
  ],
  'loopback-name': [{ options: { proxies: ['localhost'] }, path: nginx, follow: written(PROXIES) }],
  'range-as-preset': [
    { options: { proxies: [NGINX] }, path: [appends(NGINX)], follow: written(PROXIES) },
    { options: { proxies: ['0.0.0.0/0'] }, follow: written(PROXIES, NGINX) },
  ],
  'tcp-balancer': [
    { options: { proxies: ['aws-nlb'] }, follow: says(/leave it out.*preserve/, { options: {} }) },
    {
      options: { proxies: ['aws-nlb'] },
      transport: proxyProtocol,
      follow: written(/proxyProtocol: \{.*\}/, LOCAL),
    },
  ],
  'top-level-rule': [
    {
      options: { allow: CLIENT },
      follow: says(/filter: \{ allow \}/, { options: { filter: { allow: CLIENT } } }),
    },
  ],
  'trust-proxy-as-option': [
    { options: { trustProxy: true }, path: nginx, follow: says(/Use "trust"/, trustLocal) },
  ],
  'trust-as-count': [
    {
      options: { trust: 1 },
      path: nginx,
      follow: says(/count in "hops"/, { options: { trust: LOCAL, hops: 1 } }),
    },
  ],
  'trust-proxy-on': [
    {
      server: { trustProxy: true },
      follow: says(/Remove "trustProxy", and set override: true/, {
        server: {},
        options: { override: true },
      }),
    },
  ],
  'override-beside-trust-proxy': [
    {
      server: { trustProxy: true },
      options: { ...sameHost, override: true },
      path: nginx,
      follow: says(/Remove "trustProxy"/, { server: {} }),
    },
  ],
  'resolver-proxy-protocol': [
    {
      withoutFastify: true,
      options: { proxyProtocol: { trust: LOCAL } },
      follow: says(/send a header instead/, { ...trustLocal, path: nginx }),
    },
  ],
  'resolver-container': [
    {
      withoutFastify: true,
      options: { proxies: ['container:nginx'] },
      path: [traefik],
      follow: says(/fixed address, and name that in "trust"/, { options: { trust: NGINX } }),
    },
  ],
  'shorthand-beside-proxies': [
    {
      options: { ...sameHost, hops: 1 },
      path: nginx,
      follow: says(/Move it into an entry/, {
        options: { proxies: [{ preset: 'same-host', hops: 1 }] },
      }),
    },
  ],
  'trust-missing': [{ options: { header: XFF }, path: nginx, follow: written(/trust: "\w+"/) }],
  'trust-beside-container': [
    {
      options: { proxies: [{ preset: 'container:nginx', trust: NGINX }] },
      path: [traefik],
      follow: says(/Remove "trust"/, { options: { proxies: ['container:nginx'] } }),
    },
  ],
  'profile-id-missing': [[sets(FRONT_END, 'x-azure-socketip', { 'x-azure-fdid': 'ours' })], []].map(
    (path) => ({
      options: { proxies: ['azure-front-door'] },
      path,
      follow: ({ text }) => written(PROXIES, 'ours')({ text: `proxies: [${/\{.*\}/.exec(text)}]` }),
    }),
  ),
  'trusts-everyone': [{ trust: LOCAL }, { trust: 'any', hops: 1 }].map((options) => ({
    options: { trust: 'any' },
    path: nginx,
    follow: says(/only your proxies, or set "hops" if nothing else/, { options }),
  })),
  'header-rewritten': [
    {
      options: { proxies: [{ trust: FRONT_END }, 'railway'] },
      path: [sets(FRONT_END, 'x-visitor'), sets('100.64.0.2', 'x-real-ip')],
      follow: says(/header of its own/, { options: { proxies: [visitor, 'railway'] } }),
    },
  ],
  'header-is-credential': [
    {
      options: { trust: LOCAL, header: 'cookie' },
      path: nginx,
      follow: says(/Name the header/, trustLocal),
    },
  ],

  'open-echo-route': [
    {
      options: { filter: { allow: INSIDE } },
      follow: (advice) => ({
        options: { filter: { allow: INSIDE }, ...written(/echo: \{.*\}/)(advice).options },
      }),
      isShutOut: true,
    },
  ],
  'declare-proxy': [
    // The doctor rightly goes on saying that the visitor's address is lost.
    tunnelled(
      { remains: /^10\.240\.0\.9 .*(no option can bring|not the doctor's own)|^failed$/ },
      written(PROXIES),
    ),

    { path: nginx, follow: written(PROXIES) },
    { path: [traefik], follow: says(/add it to "trust"/, { options: { trust: NGINX } }) },
  ],
  'keep-source': [
    { ...behindDocker, follow: says(/keep the source address/, { path: [cloudflare, traefik] }) },
  ],
  'add-vendor': [
    {
      options: sameHost,
      path: [cloudflare, ...nginx],
      follow: says(/"cloudflare" in "proxies", before/, {
        options: { proxies: ['cloudflare', 'same-host'] },
      }),
    },
  ],
  'trust-sidecar': [
    { path: [appends('::6')], follow: says(/Add it to "trust"/, { options: { trust: '::6' } }) },
  ],
  'header-dropped': [
    {
      ...trustLocal,
      path: [
        (sent) =>
          sent.headers.connection?.includes(XFF)
            ? { peer: LOCAL, headers: {} }
            : appends(LOCAL)(sent),
      ],
      follow: says(/Update the proxy, and set required: true/, {
        options: { trust: LOCAL, required: true },
        path: nginx,
      }),
    },
  ],
  'unknown-header': [
    { transport: believing('x-visitor'), follow: says(/Stop reading it/, { transport: injected }) },
  ],
  'platform-header': [
    {
      transport: believing('cf-connecting-ip'),
      follow: says(/platform's preset/, {
        transport: injected,
        options: { proxies: ['cloudflare'] },
      }),
    },
  ],
  'remove-pick': [
    {
      options: { trust: LOCAL, pick: 'leftmost' },
      path: nginx,
      follow: says(/Remove "pick"/, trustLocal),
    },
  ],
  'header-passed-on': [
    {
      options: { trust: LOCAL, header: 'x-real-ip' },
      path: nginx,
      follow: says(/Set "header"/, { options: { trust: LOCAL, header: XFF } }),
    },
  ],
  'lower-hops': [
    {
      options: { trust: LOCAL, hops: 2 },
      path: nginx,
      follow: says(/lower it/, { options: { trust: LOCAL, hops: 1 } }),
    },
  ],
  'count-hops': [
    { ...trustLocal, path: [hop(LOCAL)], follow: says(/have it append/, { path: nginx }) },
  ],
}

/** Starts a set-up, and sends it honest requests. `output` is all that its user gets to read. */
/** It listens on loopback, but seems to listen on every address of a container. */
async function listenAsInDocker(t, app) {
  const { existsSync } = fs
  t.capture(fs, 'existsSync', (path) => path === '/.dockerenv' || existsSync(path))
  t.capture(app.server, 'address', () => ({ address: '0.0.0.0', family: 'IPv4', port: 3000 }))
  await app.listen({ host: '127.0.0.1', port: 0 })
  await new Promise(setImmediate)
}

async function run(
  t,
  { options = {}, path = [], transport = injected, server, isInDocker },
  withDoctor,
) {
  const app = bareApp(t, server)
  try {
    await app.register(clientIp, { ...options, explain: { token: 'token' } })
  } catch (error) {
    return { output: [{ msg: error.message }] }
  }
  // Advice on the server's options is about Fastify's own `request.ip`.
  app.get('/info', async ({ clientIpInfo, ip }) =>
    server ? { ...clientIpInfo, ip } : clientIpInfo,
  )
  app.get('/internal', { config: { internalOnly: true } }, async () => 'inside')
  const send = transport(app)
  await (isInDocker ? listenAsInDocker(t, app) : app.ready())
  const ask = (url, headers = {}) => send(url, through(path, headers))
  // Some advice waits for 20 requests.
  for (let count = 0; count < 20; count++) await ask('/ip')
  if (!withDoctor) {
    return { ask, output: app.logs.filter(({ advice, msg }) => advice || /trustProxy/.test(msg)) }
  }

  const { url } = await serve(t, async (request, response) => {
    const { statusCode, body } = await ask(request.url, request.headers)
    response.writeHead(statusCode).end(body)
  })
  const flags = ['--json', '--token', 'token', '--header', 'x-visitor', '--timeout', '60000']
  const { exitCode, stdout } = await runCli(['doctor', `${url}/ip`, ...flags])
  const { forgeable, findings, warnings } = JSON.parse(stdout)
  const lines = [...forgeable.map(({ mend }) => mend), ...findings, ...warnings]
  return { ask, output: exitCode === 0 ? [] : [...lines, 'failed'].map((msg) => ({ msg })) }
}

/** As `run`, for an application that calls `createResolver`. */
function runResolver(_t, { options, path = [] }) {
  let resolver
  try {
    resolver = clientIp.createResolver(options)
  } catch (error) {
    return { output: [{ msg: error.message }] }
  }
  function ask(url, sent) {
    const { peer, headers } = through(path, sent)
    const info = resolver.info({ socket: { remoteAddress: peer }, headers })
    const isRefused = url === '/internal' && info.verifiedIp !== INSIDE
    return { statusCode: isRefused ? 404 : 200, body: JSON.stringify(info) }
  }
  return { ask, output: [] }
}

async function checkForgeries(t, ask, { verifiedIp = CLIENT, isShutOut = false }) {
  async function answersFor(headers) {
    if (isShutOut) return [(await ask('/ip', headers)).body]
    const info = JSON.parse((await ask('/info', headers)).body)
    return [info.verifiedIp, info.ip]
  }
  const honest = await answersFor({})
  t.strictSame(
    [honest[0], honest.at(-1)],
    [verifiedIp, verifiedIp ?? CLIENT],
    'the honest request is resolved',
  )
  const gains = []
  for (const headers of FORGERIES) {
    const isBelieved = (await answersFor(headers)).some((ip) => ip !== null && !honest.includes(ip))
    if (isBelieved || (await ask('/internal', headers)).statusCode !== 404) gains.push(headers)
  }
  t.strictSame(gains, [], 'a forged header gains nothing')
}

const { logged, hints, cures } = kinds.ADVICE_KINDS

t.test('every kind of advice has a case', async (t) => {
  const covered = Object.keys(CASES).filter((kind) => CASES[kind].length > 0)
  t.strictSame(covered.sort(), [...Object.keys(logged), ...hints, ...cures].sort())
})

for (const [kind, cases] of Object.entries(CASES)) {
  for (const [index, given] of cases.entries()) {
    t.test(`${kind}, case ${index + 1}`, async (t) => {
      const { env } = process
      process.env = { ...given.env }
      t.teardown(() => (process.env = env))
      fakeDocker(t, { nginx: [NGINX], db: ['172.18.0.3'], [LOCAL]: [LOCAL] })
      const drawn = t.capture(kinds, 'adviceText', kinds.adviceText)

      const start = given.withoutFastify ? runResolver : run
      const { output } = await start(t, given, cures.includes(kind))
      const text = drawn.args().find(([drawnKind]) => drawnKind === kind)?.[1]
      const shown = output.find(({ msg }) => text !== undefined && msg.includes(text))
      if (!t.ok(shown, 'the set-up draws this advice', { output })) return

      const followed = {
        ...given,
        ...given.follow({ text, message: shown.msg, options: shown.options }),
      }
      const after = await start(t, followed, cures.includes(kind))
      const unexpected = after.output.filter(({ msg }) => !given.remains?.test(msg))
      t.strictSame(unexpected, [], 'the advice has ended')
      await checkForgeries(t, after.ask, given)
    })
  }
}
