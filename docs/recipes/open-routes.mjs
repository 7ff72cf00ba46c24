import assert from 'node:assert/strict'

export async function assertOnlyTheseAreOpen(app, publicUrls) {
  await app.ready()
  const open = app.ipAudit.routes().filter(({ access }) => access !== 'allow-list')
  const unlisted = open.filter(({ url }) => !publicUrls.includes(url))
  assert.deepEqual(unlisted, [])
}
