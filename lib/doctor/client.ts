import http from 'node:http'
import https from 'node:https'
import { messageOf } from '../core/options/errors'
import { DOCTOR_USER_AGENT } from '../core/advice/advice-log'

const MAX_BODY_BYTES = 256 * 1024

export interface Response {
  /** 0 when there was no complete answer; `body` then says why. */
  readonly status: number
  readonly body: string
  readonly headers: http.IncomingHttpHeaders
  readonly localAddress: string | undefined
}

async function exchange(
  url: URL,
  headers: http.OutgoingHttpHeaders,
  signal: AbortSignal,
  from: string | undefined,
): Promise<Response> {
  // fetch would merge repeated header lines and refuse `connection`. A new agent also ignores proxy
  // variables.
  const request = (url.protocol === 'https:' ? https : http).get(url, {
    agent: false,
    signal,
    ...(from === undefined ? {} : { localAddress: from, family: 4 }),
    headers: {
      'user-agent': DOCTOR_USER_AGENT,
      accept: 'text/plain',
      'cache-control': 'no-cache',
      ...headers,
    },
  })
  const response = await new Promise<http.IncomingMessage>((resolve, reject) => {
    request
      .on('response', resolve)
      .on('error', reject)
      .on('close', () => reject(new Error('the connection closed without an answer')))
  })
  const { localAddress } = response.socket
  const chunks: Buffer[] = []
  let size = 0
  for await (const chunk of response) {
    size += chunk.length
    if (size > MAX_BODY_BYTES) throw new Error('the answer is too large')
    chunks.push(chunk)
  }
  return {
    status: response.statusCode ?? 0,
    body: Buffer.concat(chunks).toString(),
    headers: response.headers,
    localAddress,
  }
}

/** One GET on a connection of its own. It follows no redirect, and never rejects. */
export async function get(
  url: URL,
  headers: http.OutgoingHttpHeaders,
  timeoutMs: number,
  from?: string,
): Promise<Response> {
  const signal = AbortSignal.timeout(timeoutMs)
  try {
    return await exchange(url, headers, signal, from)
  } catch (error) {
    // OpenSSL ends its messages with a line end.
    const body = signal.aborted
      ? `it timed out after ${timeoutMs} ms`
      : messageOf(error).trim() || 'the connection failed'
    return { status: 0, body, headers: {}, localAddress: undefined }
  }
}
