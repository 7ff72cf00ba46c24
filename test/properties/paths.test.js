// Random spellings of paths, through the gateway to the back ends that need only Node.
// test/proxies/path-spellings.test.js adds nginx, Caddy, Tomcat and gunicorn.
const {
  BACK_ENDS,
  assertPathsHold,
  spelling,
  startGatewayFront,
} = require('../helpers/path-spellings')
const { check, sampleOf, withTeardown } = require('./check')

for (const [name, startBackEnd] of Object.entries(BACK_ENDS)) {
  check(
    `${name}: a stranger reaches no guarded page in any spelling, and ordinary URLs pass`,
    1,
    [sampleOf(spelling, 150)],
    (targets) =>
      withTeardown(async (t) =>
        assertPathsHold(t, startGatewayFront, await startBackEnd(t), targets),
      ),
  )
}
