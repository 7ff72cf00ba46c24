import { addressKind } from '../../address/kind'
import { messageOf } from '../../options/errors'

const MAX_BYTES = 32 * 2 ** 20
const MAX_REDIRECTS = 3
const REDIRECTS = [301, 302, 303, 307, 308]

/** Whoever can alter a list in transit can make themselves trusted, so plain HTTP stays on this machine. */
export function isSafeUrl ({ protocol, hostname }: URL): boolean {
  return protocol === 'https:' || (protocol === 'http:' && (hostname === 'localhost' || addressKind(hostname) === 'loopback'))
}

async function readCapped (body: AsyncIterable<Uint8Array> | null): Promise<Buffer> {
  const chunks: Uint8Array[] = []
  let size = 0
  for await (const chunk of body ?? []) {
    size += chunk.length
    if (size > MAX_BYTES) throw new Error(`the response is larger than ${MAX_BYTES / 2 ** 20} MiB, which is the limit`)
    chunks.push(chunk)
  }
  return Buffer.concat(chunks)
}

export async function download (url: URL, signal: AbortSignal, redirectsLeft = MAX_REDIRECTS): Promise<Buffer> {
  const response = await fetch(url, { signal, redirect: 'manual' }).catch((error: Error) => {
    // fetch hides the reason, such as a refused connection, behind "fetch failed".
    throw new Error(messageOf(error.cause ?? error) || error.message)
  })
  if (response.status === 200) return readCapped(response.body)
  await response.body?.cancel()

  const location = response.headers.get('location')
  if (!REDIRECTS.includes(response.status) || location === null) throw new Error(`the server answered HTTP ${response.status}`)
  const target = new URL(location, url)
  if (target.protocol !== 'https:' && target.origin !== url.origin) throw new Error('the server redirected to another origin, without https')
  if (redirectsLeft === 0) throw new Error(`the server redirected more than ${MAX_REDIRECTS} times`)
  return download(target, signal, redirectsLeft - 1)
}
