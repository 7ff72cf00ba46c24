const awsLambda = require('@fastify/aws-lambda')
const t = require('tap')
const { buildApp, INSIDE, OUTSIDE } = require('../helpers/app')

const added = (list) => ({
  'x-forwarded-for': list,
  'x-forwarded-proto': 'https',
  'x-forwarded-port': '443',
})
const chain = (client, forged) => [forged ?? [], client].flat().join(', ')
const multiValue = (headers) =>
  Object.fromEntries(Object.entries(headers).map(([name, value]) => [name, [value]]))

/** Each kind of event, for a client that may have sent an x-forwarded-for of its own. */
const v1 = (path, client, forged) => ({
  httpMethod: 'GET',
  path,
  headers: added(chain(client, forged)),
  requestContext: { identity: { sourceIp: client } },
})
const v2 = (rawPath, client, forged) => ({
  version: '2.0',
  rawPath,
  headers: added(chain(client, forged)),
  requestContext: { http: { method: 'GET', sourceIp: client } },
})
const functionUrl = (path, client, forged) => ({
  ...v2(path, client),
  headers: added(forged ?? client),
})
const alb = (path, client, forged) => ({
  httpMethod: 'GET',
  path,
  headers: added(chain(client, forged)),
  requestContext: { elb: {} },
})
const albMultiValue = (path, client, forged) => ({
  ...alb(path),
  headers: undefined,
  multiValueHeaders: multiValue(added(chain(client, forged))),
})

async function deploy(t, event, options, adapterOptions) {
  const app = await buildApp(t, options)
  const handler = awsLambda(app, adapterOptions)
  const ask = async (...who) => [
    JSON.parse((await handler(event('/info', ...who), {})).body).ip,
    (await handler(event('/internal', ...who), {})).statusCode,
  ]
  return { ask, advice: () => app.logs.filter(({ advice }) => advice) }
}

for (const [name, event, options, adapterOptions] of [
  ['API Gateway, payload 1.0', v1],
  ['API Gateway, payload 2.0', v2],
  ['a function URL', functionUrl],
  ['a load balancer', alb, { proxies: ['same-host'] }],
  [
    'a load balancer with multi-value headers',
    albMultiValue,
    { proxies: ['same-host'] },
    { albMultiValueHeaders: true },
  ],
]) {
  t.test(`${name}, with the documented options`, async (t) => {
    const { ask, advice } = await deploy(t, event, options, adapterOptions)
    t.strictSame(
      [await ask(OUTSIDE), await ask(OUTSIDE, INSIDE), await ask(INSIDE)],
      [
        [OUTSIDE, 404],
        [OUTSIDE, 404],
        [INSIDE, 200],
      ],
    )
    t.strictSame(advice(), [])
    t.strictSame(
      await ask(INSIDE, OUTSIDE),
      [INSIDE, 404],
      'a private caller that passes on a stranger',
    )
  })
}

t.test('the peer that is made up for a load balancer is never the client', async (t) => {
  for (const [event, options, message] of [
    [alb, {}, /load balancer/],
    [alb, { proxies: ['aws-alb'] }, /load balancer/],
    [albMultiValue, {}, /albMultiValueHeaders/],
    [albMultiValue, { trust: 'loopback' }, /albMultiValueHeaders/],
    [albMultiValue, { proxies: ['same-host'] }, /albMultiValueHeaders/],
  ]) {
    const { ask, advice } = await deploy(t, event, options)
    t.strictSame(await ask(OUTSIDE), [null, 404])
    t.match(advice(), [{ msg: message }])
  }
  const { ask, advice } = await deploy(t, alb, {})
  await ask(OUTSIDE)
  t.strictSame(advice()[0].options, { proxies: ['same-host'] })
})

t.test('nor when the adapter leaves no mark, and only the environment tells', async (t) => {
  process.env.AWS_LAMBDA_FUNCTION_NAME = 'test'
  t.teardown(() => delete process.env.AWS_LAMBDA_FUNCTION_NAME)
  t.strictSame(
    await (await deploy(t, albMultiValue, {}, { decorateRequest: false })).ask(OUTSIDE),
    [null, 404],
  )
})
