// Run by Bun itself, from .ci/run.
const assert = require('node:assert/strict')
const Fastify = require('fastify')
// By the package's name, Bun would follow `paths` in tsconfig.json to the source.
const clientIp = require('../../dist')

async function main() {
  await assert.rejects(
    Fastify()
      .register(clientIp, { proxyProtocol: { trust: 'loopback' } })
      .ready(),
    { code: 'FST_CLIENT_IP_UNSUPPORTED_RUNTIME' },
  )
  const app = Fastify().register(clientIp, { trust: 'loopback' })
  const origin = await app.listen({ host: '127.0.0.1', port: 0 })
  assert.equal(
    await (await fetch(`${origin}/ip`, { headers: { 'x-forwarded-for': '203.0.113.7' } })).text(),
    '203.0.113.7',
  )
  await app.close()
  console.log(`Bun ${process.versions.bun} resolves clients, and refuses proxyProtocol`)
}

void main()
