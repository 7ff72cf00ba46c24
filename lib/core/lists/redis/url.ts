// A Redis URL holds a password, so no error here quotes it or keeps a cause that does.
import { isIP } from 'node:net'
import type { Redis, RedisOptions } from 'ioredis'
import { ClientIpError } from '../../options/errors'
import type { Client } from './connection'

const DEFAULT_PORT = 6379
const QUERY = /^(?:\?family=[046])?$/

function loadIoredis(option: string): typeof Redis {
  try {
    // A bundler lets the package be missing only if it is required inside a `try`.
    // eslint-disable-next-line @typescript-eslint/no-require-imports
    return require('ioredis') as typeof Redis
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'MODULE_NOT_FOUND') throw error
    const problem = 'a URL needs the package ioredis. Run: npm install ioredis'
    throw new ClientIpError('MISSING_DEPENDENCY', option, problem)
  }
}

/** Any other query is refused, since its author expects options that would have no effect. */
function isRedisUrl({ protocol, hostname, pathname, search, hash }: URL): boolean {
  const namesServer = /^rediss?:$/.test(protocol) && hostname !== ''
  return namesServer && /^(?:\/\d*)?$/.test(pathname) && QUERY.test(search) && hash === ''
}

function optionsOf(text: string): RedisOptions | undefined {
  try {
    const url = new URL(text)
    if (!isRedisUrl(url)) return undefined
    const host = url.hostname.replace(/^\[|\]$/g, '')
    // A hosted Redis picks its certificate by the server name, which Node does not send unasked.
    const tls = isIP(host) === 0 ? { servername: host } : {}
    return {
      host,
      port: url.port === '' ? DEFAULT_PORT : Number(url.port),
      db: Number(url.pathname.slice(1)),
      // Older ioredis 5 looks a name up for IPv4 alone, unless this is 0.
      family: Number(url.searchParams.get('family')),
      username: decodeURIComponent(url.username),
      password: decodeURIComponent(url.password),
      ...(url.protocol === 'rediss:' ? { tls } : {}),
    }
  } catch {
    return undefined
  }
}

/** The client never connects, so it needs no closing. The list's connections copy its options. */
export function clientFromUrl(text: string, option: string): Client {
  const options = optionsOf(text)
  if (options === undefined) {
    throw new ClientIpError(
      'INVALID_OPTION',
      option,
      'expected a URL such as redis://user:secret@host:6379/0, or rediss:// for TLS, with no query but family=0, 4 or 6.',
      'Percent-encode the user and the secret. For other options, give a client of ioredis.',
    )
  }
  const Ioredis = loadIoredis(option)
  return new Ioredis({ ...options, lazyConnect: true }) as unknown as Client
}
