// The gateways that are compared, and their back end. Each finds the client behind two proxies,
// applies one deny rule, names the client in X-Real-IP, and keeps its connections open.
import { once } from 'node:events'
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { connect } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { freePort, launch } from './subjects'

export const CLIENT = '98.76.54.32'
const DENY = '192.0.2.0/24'

export interface Place {
  readonly port: number
  /** For its configuration and temporary files. */
  readonly directory: string
  /** It then takes `cert.pem` and `key.pem` from that directory. */
  readonly hasTls?: boolean
}

export interface Program {
  readonly command: string[]
  readonly env?: Record<string, string>
}

export interface Gateway {
  readonly name: string
  /** Whether it is slow until its code has been compiled. */
  readonly needsWarmUp: boolean
  readonly programFor: (place: Place, backEnd: string) => Program
}

export interface Running {
  readonly host: string
  readonly pid: number
  readonly stop: () => void
}

export function scratchDirectory(): string {
  const directory = mkdtempSync(join(tmpdir(), 'bench-gateway-'))
  process.on('exit', () => rmSync(directory, { recursive: true }))
  return directory
}

/** Starts a program on one core, and waits until it listens. */
export async function run(
  core: number,
  directory: string,
  programFor: (place: Place) => Program,
): Promise<Running> {
  const port = await freePort()
  const { command, env } = programFor({ port, directory })
  const { child, stop } = launch(core, command, env)
  const host = `127.0.0.1:${port}`
  while (child.exitCode === null) {
    const probe = connect(port, '127.0.0.1')
    const isListening = await once(probe, 'connect').catch(() => sleep(50))
    probe.destroy()
    if (isListening) return { host, pid: child.pid as number, stop }
  }
  throw new Error(`${command.join(' ')} did not start`)
}

function nginx({ port, directory }: Place, server: string, upstream = ''): Program {
  const file = join(directory, `nginx-${port}.conf`)
  const temporaryPaths = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (kind) => `${kind}_temp_path ${directory}/${kind};`,
  )
  writeFileSync(
    file,
    `daemon off;
    master_process off;
    pid ${file}.pid;
    events {}
    http {
      access_log off;
      keepalive_requests 100000000;
      ${temporaryPaths.join('\n')}
      ${upstream}
      server {
        listen 127.0.0.1:${port};
        ${server}
      }
    }`,
  )
  return { command: ['nginx', '-e', 'stderr', '-c', file] }
}

/** Serves the client's address as `/small`, each file by name, and `large` as `/chunked` too. */
export function backEndProgram(place: Place): Program {
  return nginx(
    place,
    `root ${place.directory};
    sendfile on;
    location = /chunked { alias ${place.directory}/large; ssi on; ssi_types *; }
    location = /small { return 200 $http_x_real_ip; }`,
  )
}

export const ourGateway = (name: string, checkout: string, variables = {}): Gateway => ({
  name,
  needsWarmUp: true,
  programFor: ({ port, directory, hasTls }, backEnd) => ({
    command: [process.execPath, join(checkout, 'service/dist/main.js')],
    env: {
      ECHOIP_HOST: '127.0.0.1',
      ECHOIP_PORT: String(port),
      ECHOIP_GATEWAY_TARGET: `http://${backEnd}`,
      ECHOIP_TRUSTED_PROXIES: '127.0.0.1, 10.0.0.0/8',
      ECHOIP_DENY: DENY,
      ECHOIP_LOG_LEVEL: 'silent',
      ECHOIP_RATE_LIMIT: '0',
      ...(hasTls && {
        ECHOIP_TLS_CERT: join(directory, 'cert.pem'),
        ECHOIP_TLS_KEY: join(directory, 'key.pem'),
      }),
      ...variables,
    },
  }),
})

/** BENCH_BASELINE names another built checkout, whose gateway then runs beside this one. */
const { BENCH_BASELINE } = process.env
export const OURS = [
  ourGateway('Our gateway', join(__dirname, '../..')),
  ...(BENCH_BASELINE ? [ourGateway('The baseline', BENCH_BASELINE)] : []),
]

const PROTOTYPE: Gateway = {
  name: 'A stripped prototype',
  needsWarmUp: true,
  programFor({ port }, backEnd) {
    const script = join(__dirname, 'gateway-prototype.js')
    return { command: [process.execPath, script, String(port), `http://${backEnd}`, DENY] }
  },
}

/** Caddy 2.6 takes the first forwarded address and checks no trust, which is a little less work. */
export const CADDY: Gateway = {
  name: 'Caddy',
  needsWarmUp: false,
  programFor({ port, directory, hasTls }, backEnd) {
    const file = join(directory, 'Caddyfile')
    const lines = [
      '{',
      '\tadmin off',
      '\tauto_https off',
      '\tlog {',
      '\t\toutput discard',
      '\t}',
      '}',
      '',
      `:${port} {`,
      '\tbind 127.0.0.1',
      ...(hasTls ? [`\ttls ${directory}/cert.pem ${directory}/key.pem`] : []),
      `\t@denied remote_ip forwarded ${DENY}`,
      '\trespond @denied 403',
      `\treverse_proxy ${backEnd} {`,
      '\t\theader_up X-Real-IP {header.X-Forwarded-For}',
      '\t}',
      '}',
      '',
    ]
    writeFileSync(file, lines.join('\n'))
    return {
      command: ['caddy', 'run', '--adapter', 'caddyfile', '--config', file],
      env: { XDG_CONFIG_HOME: directory, XDG_DATA_HOME: directory },
    }
  },
}

const NGINX: Gateway = {
  name: 'nginx',
  needsWarmUp: false,
  programFor: (place, backEnd) =>
    nginx(
      place,
      `set_real_ip_from 127.0.0.1;
      set_real_ip_from 10.0.0.0/8;
      real_ip_header X-Forwarded-For;
      real_ip_recursive on;
      deny ${DENY};
      error_log stderr crit;
      location / {
        proxy_pass http://back_end;
        proxy_http_version 1.1;
        proxy_max_temp_file_size 0;
        proxy_set_header Connection "";
        proxy_set_header X-Real-IP $remote_addr;
        proxy_set_header X-Forwarded-For $remote_addr;
      }`,
      `upstream back_end { server ${backEnd}; keepalive 64; keepalive_requests 100000000; }`,
    ),
}

export const GATEWAYS = [...OURS, PROTOTYPE, CADDY, NGINX]
