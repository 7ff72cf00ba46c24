// The image's HEALTHCHECK. It finds the service by the same variables, and exits 0 if all is well.
import { once } from 'node:events'
import http from 'node:http'
import https from 'node:https'
import { connect } from 'node:net'
import { type Config, readConfig } from './config/config'

const LOOPBACK_FOR = new Map([
  ['0.0.0.0', '127.0.0.1'],
  ['localhost', '127.0.0.1'],
  ['::', '::1'],
])

async function isHealthy(config: Config): Promise<boolean> {
  const { HOST, PORT: port, SOCKET: socketPath, PATH_PREFIX = '' } = config
  const host = LOOPBACK_FOR.get(HOST) ?? HOST
  if (config.PROXY_PROTOCOL) {
    // Only the load balancer may send a request, so it must be enough that the service listens.
    await once(connect({ host, port, path: socketPath }), 'connect')
    return true
  }
  const { get } = config.TLS_CERT === undefined ? http : https
  // The certificate is for the public name, and nothing secret is sent.
  const options = {
    host,
    port,
    socketPath,
    path: `${PATH_PREFIX}/healthz`,
    rejectUnauthorized: false,
  }
  const [response] = await once(get(options), 'response')
  return response.statusCode === 200
}

isHealthy(readConfig(process.env)).then(
  (healthy) => process.exit(healthy ? 0 : 1),
  ({ message }: Error) => {
    console.error(message)
    process.exit(1)
  },
)
