import assert from 'node:assert/strict'

export async function assertInternalOnly(app, url) {
  const status = async (request) => (await app.inject({ url, ...request })).statusCode

  // An insider, directly and through a proxy on loopback
  assert.equal(await status({ remoteAddress: '10.0.0.5' }), 200)
  assert.equal(await status({ headers: { 'x-forwarded-for': '10.0.0.5' } }), 200)

  // A stranger, directly and through the proxy
  assert.equal(await status({ remoteAddress: '203.0.113.7' }), 404)
  assert.equal(await status({ headers: { 'x-forwarded-for': '203.0.113.7' } }), 404)

  // Anyone, through a proxy that has lost its header
  assert.equal(await status({}), 404)

  // A stranger who claims to be an insider
  assert.equal(
    await status({ remoteAddress: '203.0.113.7', headers: { 'x-forwarded-for': '10.0.0.5' } }),
    404,
  )
  assert.equal(await status({ headers: { 'x-forwarded-for': '10.0.0.5, 203.0.113.7' } }), 404)
}
