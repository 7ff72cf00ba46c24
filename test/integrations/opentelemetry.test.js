const { HttpInstrumentation } = require('@opentelemetry/instrumentation-http')
const {
  InMemorySpanExporter,
  NodeTracerProvider,
  SimpleSpanProcessor,
} = require('@opentelemetry/sdk-trace-node')
const t = require('tap')
const { INSIDER, STRANGER, start } = require('./recipes')

const exporter = new InMemorySpanExporter()
const provider = new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] })
provider.register()
new HttpInstrumentation().setTracerProvider(provider)
t.teardown(() => provider.shutdown())

// The instrumentation patches node:http when it is next required.
const Fastify = require('fastify')

/** The status of one request, and the `client.address` of its span. */
async function traced(app, path, forwardedFor) {
  exporter.reset()
  const origin = await app.listen({ host: '127.0.0.1', port: 0 })
  const response = await fetch(origin + path, { headers: { 'x-forwarded-for': forwardedFor } })
  await response.text()
  await app.close()
  await provider.forceFlush()
  return [
    response.status,
    ...exporter.getFinishedSpans().map(({ attributes }) => attributes['client.address']),
  ]
}

const FORGED = `${INSIDER}, ${STRANGER}`

t.test('left alone, the instrumentation records what the client claims', async (t) => {
  t.strictSame(await traced(Fastify(), '/', FORGED), [404, INSIDER])
})

t.test('with the recipe, the span has the true client', async (t) => {
  t.strictSame(await traced(await start(t, 'opentelemetry.mjs'), '/', FORGED), [200, STRANGER])
  t.strictSame(
    await traced(await start(t, 'opentelemetry.mjs'), '/metrics', FORGED),
    [404, STRANGER],
    'refused',
  )
  t.strictSame(
    await traced(await start(t, 'opentelemetry.mjs'), '/', `${INSIDER}, nonsense`),
    [200, 'unknown'],
    'unresolved',
  )
})
