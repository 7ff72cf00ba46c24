import { ConfigError } from './config'

const DURATIONS = ['connectTimeout', 'commandTimeout', 'socketTimeout', 'keepAlive']
const TEXTS = ['db', 'family', 'username', 'password', 'keyPrefix', 'connectionName', 'path', 'tls']

interface RedisUrl {
  /** The URL, with only those parameters that ioredis reads rightly as text. */
  readonly url: URL
  readonly durations: Record<string, number>
  /** The names of the parameters that the service does not take. */
  readonly ignored: string[]
}

/** ioredis reads any `tls` that names none of its profiles as "on", and sends no server name. */
function moveTlsIntoScheme(url: URL): void {
  const value = url.searchParams.get('tls')
  if (value === null || value.startsWith('RedisCloud')) return
  url.searchParams.delete('tls')
  if (value === 'true' || value === '1') {
    url.protocol = 'rediss:'
  } else if (!['false', '0', ''].includes(value) || url.protocol === 'rediss:') {
    throw new ConfigError('REDIS_URL', 'tls takes true or false, and only true with rediss://.')
  }
}

/** ioredis takes every parameter as an option, in text, and crashes where it needs a number. */
export function parseRedisUrl(text: string): RedisUrl {
  const url = new URL(text)
  moveTlsIntoScheme(url)
  const durations: Record<string, number> = {}
  const ignored: string[] = []
  for (const [name, value] of [...url.searchParams]) {
    if (TEXTS.includes(name)) continue
    url.searchParams.delete(name)
    if (!DURATIONS.includes(name)) {
      ignored.push(name)
    } else if (/^\d{1,8}$/.test(value) && (Number(value) > 0 || name === 'keepAlive')) {
      durations[name] = Number(value)
    } else {
      throw new ConfigError('REDIS_URL', `${name} takes a number of milliseconds, such as 3000.`)
    }
  }
  return { url, durations, ignored }
}
