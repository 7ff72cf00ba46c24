// The property over paths, through the gateway and both proxy files, to every back end.
const assert = require('node:assert/strict')
const { exchange, rawGet } = require('../helpers/network')
const {
  BACK_ENDS,
  assertPathsHold,
  folderOfPages,
  spelling,
  startGatewayFront,
} = require('../helpers/path-spellings')
const { check, sampleOf, withTeardown } = require('../properties/check')
const { startGunicorn, startTomcat } = require('./back-ends')
const { INSIDE, OUTSIDE } = require('./clients')
const { FORWARD_AUTH_FILES, startForwardAuth } = require('./forward-auth')

const portOf = (url) => Number(new URL(url).port)

const proxyFrontOf = (file) => async (t, backEnd, paths) => {
  const port = await startForwardAuth(t, file, { app: portOf(backEnd), paths })
  const getAs =
    (localAddress) =>
    (target, ...lines) =>
      exchange({ port, localAddress }, rawGet(target, ...lines))
  return { asStranger: getAs(OUTSIDE), asStaff: getAs(INSIDE) }
}
const FRONTS = {
  'the gateway': startGatewayFront,
  ...Object.fromEntries(FORWARD_AUTH_FILES.map((file) => [file, proxyFrontOf(file)])),
}

/** A back end is here for a way of its own to a guarded page, so make sure that it still has it. */
const withWay =
  (start, ...way) =>
  async (t) => {
    const url = await start(t, folderOfPages(t))
    assert.match(await exchange({ port: portOf(url) }, rawGet(...way)), /guarded/)
    return url
  }
const ALL_BACK_ENDS = {
  Tomcat: withWay(startTomcat, '/;/admin/users'),
  gunicorn: withWay(startGunicorn, '/open/admin/users', 'SCRIPT_NAME: /open'),
  ...BACK_ENDS,
}

for (const [name, startBackEnd] of Object.entries(ALL_BACK_ENDS)) {
  check(
    `${name}: behind each front, a stranger reaches no guarded page, and ordinary URLs pass`,
    1,
    [sampleOf(spelling, 150)],
    (targets) =>
      withTeardown(async (t) => {
        const backEnd = await startBackEnd(t)
        const failures = []
        for (const [front, startFront] of Object.entries(FRONTS)) {
          await assertPathsHold(t, startFront, backEnd, targets).catch(({ message }) =>
            failures.push(`${front}: ${message}`),
          )
        }
        assert.equal(failures.length, 0, failures.join('\n'))
      }),
  )
}
