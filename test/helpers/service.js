const { format } = require('node:util')
const { describeFailure, prepareService } = require('../../service/dist/startup')
const { serviceEnvironment } = require('./programs')

/** Builds the service, and gives the means to read its log and to stop it without a drain. */
async function prepare(variables) {
  const lines = []
  const logStream = { write: (line) => lines.push(line) }
  const { service } = await prepareService(serviceEnvironment(variables).env, logStream)
  const sockets = []
  service.app.server.on('connection', (socket) => sockets.push(socket))

  const drain = () => service.lifecycle.drain(0)
  function stop() {
    for (const socket of sockets) socket.destroy()
    return drain()
  }
  return {
    start: service.start,
    reload: service.reload,
    drain,
    stop,
    logs: () => lines.map((line) => JSON.parse(line)),
  }
}

/**
 * The real service, in this process. Variables are named without their prefix.
 * For signals, exit codes and Node's own variables, use `spawnService` of programs.js.
 */
async function startService(t, variables = {}) {
  const { start, ...service } = await prepare(variables)
  const { stop, logs } = service
  t.teardown(stop)
  await start()
  const ready = logs().find(({ msg }) => msg === 'ready')
  return { ...service, port: ready.address.port, metricsPort: ready.metricsAddress?.port }
}

/** What the service prints when it cannot start, or `undefined` if it starts. */
async function startupFailure(variables) {
  let service
  try {
    service = await prepare(variables)
    await service.start()
  } catch (error) {
    return format(describeFailure(error))
  } finally {
    await service?.stop()
  }
}

/**
 * The service gives Redis one second, which a busy machine can miss. Tests that are not about that
 * limit add this query to their URL.
 */
const PATIENTLY = '?connectTimeout=20000&commandTimeout=20000&socketTimeout=20000'

module.exports = { PATIENTLY, startService, startupFailure }
