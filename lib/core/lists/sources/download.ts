import { once } from 'node:events'
import { get, type IncomingMessage } from 'node:http'
import { get as getSecurely } from 'node:https'
import { pipeline } from 'node:stream'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { createBrotliDecompress, createGunzip, createInflate } from 'node:zlib'
import { addressKind } from '../../address/kind'
import { messageOf } from '../../options/errors'
import { quote } from '../../text'
import { DownloadError, requestedWait } from './retry-after'

const MAX_BYTES = 32 * 2 ** 20
const MAX_REDIRECTS = 3
const REDIRECTS = [301, 302, 303, 307, 308]
const DECODERS = new Map([
  ['gzip', createGunzip],
  ['x-gzip', createGunzip],
  ['deflate', createInflate],
  ['br', createBrotliDecompress],
])

type HeaderValues = Readonly<Record<string, string>>

export interface Request {
  readonly signal: AbortSignal
  /** The user's. They go to the first origin only. */
  readonly secrets?: HeaderValues | undefined
  /** From the last download. */
  readonly conditions?: HeaderValues | undefined
}

export interface Download {
  readonly bytes: Buffer
  /** The headers that ask for the body only if it has changed. */
  readonly conditions: HeaderValues
}

/** Whoever can alter a list in transit can make themselves trusted, so plain HTTP stays on this machine. */
export function isSafeUrl({ protocol, hostname }: URL): boolean {
  return (
    protocol === 'https:' ||
    (protocol === 'http:' && (hostname === 'localhost' || addressKind(hostname) === 'loopback'))
  )
}

async function readCapped(body: AsyncIterable<Uint8Array> | null): Promise<Buffer> {
  // Memory that is not written to costs nothing, and joining the chunks at the end would stall the process.
  const bytes = Buffer.allocUnsafeSlow(MAX_BYTES)
  let size = 0
  for await (const chunk of body ?? []) {
    if (size + chunk.length > MAX_BYTES)
      throw new Error(`the response is larger than ${MAX_BYTES / 2 ** 20} MiB, which is the limit`)
    bytes.set(chunk, size)
    size += chunk.length
    // A quick server would otherwise fill a whole turn with megabytes.
    await nextTurn()
  }
  return bytes.subarray(0, size)
}

/** fetch unpacks a compressed body that is cut short as if it were whole. So one that comes unasked is fetched again, and unpacked strictly. */
async function downloadCompressed(
  url: URL,
  headers: HeaderValues,
  signal: AbortSignal,
): Promise<Buffer> {
  const request = (url.protocol === 'https:' ? getSecurely : get)(url, { headers, signal })
  const [response] = (await once(request, 'response')) as [IncomingMessage]
  try {
    const encoding = response.headers['content-encoding']?.toLowerCase() ?? 'identity'
    const decoder = DECODERS.get(encoding)
    if (response.statusCode !== 200)
      throw new Error(`the server answered HTTP ${response.statusCode}`)
    if (encoding === 'identity') return await readCapped(response)
    if (decoder === undefined) throw new Error(`the server used the encoding ${quote(encoding)}`)
    return await readCapped(pipeline(response, decoder(), () => {}))
  } finally {
    request.on('error', () => {}).destroy()
  }
}

function conditionsOf({ headers }: Response): HeaderValues {
  const pairs = [
    ['if-none-match', headers.get('etag')],
    ['if-modified-since', headers.get('last-modified')],
  ]
  return Object.fromEntries(pairs.filter(([, value]) => value !== null))
}

/** Gives `null` if the server says that nothing has changed. */
export async function download(
  url: URL,
  request: Request,
  redirectsLeft = MAX_REDIRECTS,
): Promise<Download | null> {
  const { signal, secrets = {}, conditions = {} } = request
  const own = Object.fromEntries(
    Object.entries(secrets).map(([name, value]) => [name.toLowerCase(), value]),
  )
  const headers = {
    'user-agent': 'fastify-client-ip',
    ...own,
    'accept-encoding': 'identity',
    ...conditions,
  }
  const response = await fetch(url, { signal, headers, redirect: 'manual' }).catch(
    (error: Error) => {
      // fetch hides the reason, such as a refused connection, behind "fetch failed".
      throw new Error(messageOf(error.cause ?? error) || error.message)
    },
  )
  const isCompressed = (response.headers.get('content-encoding') ?? 'identity') !== 'identity'
  if (response.status === 200 && !isCompressed)
    return { bytes: await readCapped(response.body), conditions: conditionsOf(response) }
  await response.body?.cancel().catch(() => {})
  if (response.status === 200)
    return {
      bytes: await downloadCompressed(url, headers, signal),
      conditions: conditionsOf(response),
    }
  if (response.status === 304 && Object.keys(conditions).length > 0) return null

  const location = response.headers.get('location')
  if (!REDIRECTS.includes(response.status) || location === null)
    throw new DownloadError(
      `the server answered HTTP ${response.status}`,
      requestedWait(response.status, response.headers),
    )
  const target = new URL(location, url)
  if (target.protocol !== 'https:' && target.origin !== url.origin)
    throw new Error('the server redirected to another origin, without https')
  if (redirectsLeft === 0) throw new Error(`the server redirected more than ${MAX_REDIRECTS} times`)
  return download(
    target,
    target.origin === url.origin ? request : { signal, conditions },
    redirectsLeft - 1,
  )
}
