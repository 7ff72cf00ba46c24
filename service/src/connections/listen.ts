import { once } from 'node:events'
import { lstatSync, unlinkSync } from 'node:fs'
import { connect } from 'node:net'
import type { FastifyInstance } from 'fastify'
import { type Config, ConfigError } from '../config/config'

const DEFAULT_SOCKET_MODE = '660'

/**
 * A crash leaves the socket file behind. Anything else at the path, and a socket in use, is left
 * alone.
 */
async function removeStaleSocket(path: string): Promise<void> {
  if (lstatSync(path, { throwIfNoEntry: false })?.isSocket() !== true) return
  const probe = connect(path)
  const stale = await once(probe, 'connect').then(
    () => false,
    (error: NodeJS.ErrnoException) => error.code === 'ECONNREFUSED',
  )
  probe.destroy()
  if (stale) unlinkSync(path)
}

export async function listenOnSocket(
  app: FastifyInstance,
  path: string,
  mode = DEFAULT_SOCKET_MODE,
): Promise<void> {
  // The socket's clients are trusted, so the umask sets its mode at creation. A later chmod would
  // leave a moment in which anyone could connect.
  const umask = process.umask(0o777 & ~parseInt(mode, 8))
  try {
    await removeStaleSocket(path)
    await app.listen({ path })
  } catch (error) {
    throw new ConfigError('SOCKET', (error as Error).message)
  } finally {
    process.umask(umask)
  }
}

export async function listenOnPort(
  app: FastifyInstance,
  { host, ...options }: { host: string; port: number; reusePort?: boolean },
  variables: Record<'host' | 'port', keyof Config>,
): Promise<void> {
  try {
    // For "localhost" Fastify would open a second server, without the time-outs, the limits and the
    // PROXY decoder.
    await app.listen({ host: host === 'localhost' ? '127.0.0.1' : host, ...options })
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException
    if (code === 'ENOTSUP' && options.reusePort === true) {
      throw new ConfigError('REUSE_PORT', 'this system cannot share a port between processes.')
    }
    const isPortAtFault = code === 'EADDRINUSE' || code === 'EACCES'
    throw new ConfigError(isPortAtFault ? variables.port : variables.host, message)
  }
}
