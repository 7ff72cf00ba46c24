import assert from 'node:assert/strict'
import type { IncomingMessage } from 'node:http'
import proxyAddr from '@fastify/proxy-addr'
import { createResolver } from 'fastify-client-ip'
import requestIp from 'request-ip'
import { median, printTable, ratio, timeInTurn } from './measure'
import { privateIpv4, publicIpv4, publicIpv6, type Request, requests, requestWith } from './traffic'

const TRUST = ['10.0.0.0/8', '127.0.0.0/8']

const { ip } = createResolver({ trust: TRUST })
const compiledTrust = proxyAddr.compile(TRUST)
const viaProxyAddr = (request: Request): string =>
  proxyAddr(request as unknown as IncomingMessage, compiledTrust)
const viaRequestIp = (request: Request): string | null => requestIp.getClientIp(request)

const nanoseconds = (times: number[]): string => median(times).toFixed(0)

function againstPeers(name: string, inputs: Request[]): string[] {
  for (const peer of [viaProxyAddr, viaRequestIp]) {
    assert.deepEqual(inputs.map(ip), inputs.map(peer))
  }
  const [ours, ...peers] = timeInTurn(
    [ip, viaProxyAddr, viaRequestIp].map((run) => ({ inputs, run })),
  )
  return [
    name,
    nanoseconds(ours),
    ...peers.flatMap((times) => [nanoseconds(times), ratio(times, ours)]),
  ]
}

function forgedPrefix(name: string, items: () => string[]): string[] {
  const prefix = Array.from({ length: 600 }, publicIpv4).join(', ').slice(0, 8192)
  const short = requests(items)
  const padded = short.map(({ headers }) =>
    requestWith('x-forwarded-for', [prefix, headers['x-forwarded-for']]),
  )
  assert.deepEqual(padded.map(ip), short.map(viaProxyAddr))
  const [shortTimes, paddedTimes] = timeInTurn([
    { inputs: short, run: ip },
    { inputs: padded, run: ip },
  ])
  return [name, nanoseconds(shortTimes), nanoseconds(paddedTimes), ratio(paddedTimes, shortTimes)]
}

export function benchResolver(): void {
  const chains: Array<[string, () => string[]]> = [
    ['IPv4, one hop', () => [publicIpv4()]],
    ['IPv4, three hops', () => [publicIpv4(), privateIpv4(), privateIpv4()]],
    ['IPv6 client, two hops', () => [publicIpv6(), privateIpv4()]],
  ]
  printTable(
    'createResolver().ip',
    [
      'Request',
      'This, ns',
      '@fastify/proxy-addr, ns',
      'Times as fast',
      'request-ip, ns',
      'Times as fast',
    ],
    chains.map(([name, items]) => againstPeers(name, requests(items))),
  )
  printTable(
    'An 8 KB forged prefix',
    ['Request', 'Short, ns', 'With the prefix, ns', 'Times the cost'],
    chains.map(([name, items]) => forgedPrefix(name, items)),
  )
}
