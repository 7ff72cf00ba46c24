const { writeFileSync } = require('node:fs')
const { join } = require('node:path')
const { tempDir } = require('../helpers/network')
const { startService } = require('../helpers/service')
const { INSIDE } = require('./clients')
const { startProxy } = require('./servers')

const FORWARD_AUTH_FILES = ['nginx-policies.conf', 'caddy-policies.Caddyfile']

/** The proxy of `file` before the port `app`, and a service whose staff is INSIDE. Gives its port. */
async function startForwardAuth(t, file, { app, paths, edit }) {
  const CONFIG = join(tempDir(t), 'echoip.json')
  const policies = { staff: { allow: INSIDE }, public: { allow: 'any' } }
  writeFileSync(CONFIG, JSON.stringify({ policies, paths }))
  const service = await startService(t, { PRESETS: 'same-host', CONFIG })
  return startProxy(t, file, { app, service: service.port, edit })
}

module.exports = { FORWARD_AUTH_FILES, startForwardAuth }
