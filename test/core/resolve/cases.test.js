const t = require('tap')
const { createResolver } = require('fastify-client-ip')
const { buildApp, from, startupError } = require('../../helpers/app')

const cases = [
  ...require('../../fixtures/cases.json'),
  ...require('../../fixtures/cases-platforms.json'),
]

for (const row of cases.filter((row) => row.startupError === undefined)) {
  t.test(row.name, async (t) => {
    const { options, peer, headers, clientIp, status, admits } = row
    const app = await buildApp(t, options)
    app.get('/client', async (request) => ({
      clientIp: request.clientIp,
      status: request.clientIpInfo.status,
    }))
    t.strictSame((await from(app, peer, '/client', headers)).json(), { clientIp, status })
    t.equal((await from(app, peer, '/internal', headers)).statusCode, admits ? 200 : 404)

    const resolver = createResolver(options)
    const request = { socket: { remoteAddress: peer }, headers }
    t.equal(resolver.ip(request), clientIp)
    t.has(resolver.info(request), { ip: clientIp, status })
  })
}

for (const row of cases.filter((row) => row.startupError !== undefined)) {
  t.test(row.name, async (t) => {
    t.match(await startupError(row.options), { code: /^FST_CLIENT_IP_/, message: row.startupError })
  })
}
