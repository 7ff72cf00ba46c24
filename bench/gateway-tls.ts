// The gateway as it stands on the internet: with TLS and HTTP/2, beside Caddy, on one core each.
import { execFileSync } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import {
  backEndProgram,
  CADDY,
  type Gateway,
  ourGateway,
  OURS,
  run,
  scratchDirectory,
} from './gateways'
import { loadOverTls, type Protocol } from './h2load'
import { median, printTable, shuffledOrder } from './measure'
import { requirePrograms } from './subjects'

const ROUNDS = Number(process.env.BENCH_ROUNDS ?? 5)
const WARM_UP_SECONDS = 2

interface Work {
  readonly title: string
  readonly protocol: Protocol
  readonly path: string
  readonly contenders: readonly Gateway[]
}

const BARE: Gateway = {
  name: 'Bare node:http2',
  needsWarmUp: true,
  programFor: ({ port, directory }) => ({
    command: [process.execPath, join(__dirname, 'bare-http2.js'), String(port), directory],
  }),
}
// The limit is counted as by default, but is too high to refuse the load.
const WITH_DEFAULTS = ourGateway('Our gateway', join(__dirname, '../..'), {
  ECHOIP_LOG_LEVEL: 'info',
  ECHOIP_RATE_LIMIT: '1000000000',
})
const contenders = [CADDY, ...OURS, BARE]
const ALL_WORK: Work[] = [
  { title: 'HTTP/2, small answers', protocol: 'HTTP/2', path: '/small', contenders },
  { title: 'HTTP/2, 20 KB', protocol: 'HTTP/2', path: '/medium', contenders },
  { title: 'HTTP/2, 1 MB', protocol: 'HTTP/2', path: '/large', contenders },
  { title: 'HTTP/1.1 with TLS, 20 KB', protocol: 'HTTP/1.1', path: '/medium', contenders },
  {
    title: 'HTTP/2, small answers, with the log and the rate limit',
    protocol: 'HTTP/2',
    path: '/small',
    contenders: [CADDY, WITH_DEFAULTS],
  },
]
const WORK = ALL_WORK.filter(({ title }) => new RegExp(process.env.BENCH_ONLY ?? '').test(title))

function writeFiles(directory: string): void {
  writeFileSync(join(directory, 'medium'), randomBytes(20_000))
  writeFileSync(join(directory, 'large'), randomBytes(1_000_000))
  const key = [
    '-newkey',
    'ec',
    '-pkeyopt',
    'ec_paramgen_curve:P-256',
    '-nodes',
    '-keyout',
    'key.pem',
  ]
  const subject = ['-subj', '/CN=bench', '-addext', 'subjectAltName=IP:127.0.0.1']
  const options = { cwd: directory, stdio: 'ignore' } as const
  execFileSync('openssl', ['req', '-x509', ...key, ...subject, '-out', 'cert.pem'], options)
}

/** For each kind of work, each contender's answers a second, from fresh processes. */
async function measureRound(directory: string, backEnd: string): Promise<number[][]> {
  const gateways = [...new Set(WORK.flatMap((work) => work.contenders))]
  const running = await Promise.all(
    gateways.map(({ programFor }) =>
      run(0, directory, (place) => programFor({ ...place, hasTls: true }, backEnd)),
    ),
  )
  const load = (gateway: Gateway, { protocol, path }: Work, seconds: number): Promise<number> =>
    loadOverTls(`https://${running[gateways.indexOf(gateway)].host}${path}`, protocol, seconds)

  const rates: number[][] = []
  for (const work of WORK) {
    const warming = work.contenders.filter(({ needsWarmUp }) => needsWarmUp)
    await Promise.all(
      warming.map((gateway) => load(gateway, work, WARM_UP_SECONDS * warming.length)),
    )
    const row: number[] = []
    for (const index of shuffledOrder(work.contenders.length)) {
      row[index] = await load(work.contenders[index], work, 1)
    }
    rates.push(row)
  }
  for (const { stop } of running) stop()
  return rates
}

export async function benchGatewayOverTls(): Promise<void> {
  requirePrograms({ h2load: 'nghttp2-client', caddy: 'caddy', nginx: 'nginx', openssl: 'openssl' })
  const directory = scratchDirectory()
  writeFiles(directory)
  const backEnd = await run(1, directory, backEndProgram)
  const rounds: number[][][] = []
  while (rounds.length < ROUNDS) rounds.push(await measureRound(directory, backEnd.host))
  backEnd.stop()

  const rows = WORK.flatMap(({ title, contenders }, work) =>
    contenders.map(({ name }, index) => {
      const rates = rounds.map((round) => round[work][index])
      const ratios = rounds.map(
        (round) => round[work][index] / round[work][contenders.indexOf(CADDY)],
      )
      const [middle, low, high] = [median(ratios), Math.min(...ratios), Math.max(...ratios)].map(
        (value) => value.toFixed(2),
      )
      return [title, name, median(rates).toFixed(0), `${middle} (${low} to ${high})`]
    }),
  )
  const header = ['Work', 'Server', 'Answers a second', 'Times Caddy, with the extremes']
  printTable(`A gateway under h2load, ${ROUNDS} fresh processes each`, header, rows)
}
