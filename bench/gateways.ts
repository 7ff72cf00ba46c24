// The gateways that are compared, and their back end. Each finds the client behind two proxies,
// applies one deny rule, names the client in X-Real-IP, and keeps its connections open.
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'

const DENY = '192.0.2.0/24'

export interface Place {
  readonly port: number
  /** For its configuration and temporary files. */
  readonly directory: string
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

/** Serves `/small`, which is the client's address, and the files in the directory. */
export function backEndProgram(place: Place): Program {
  return nginx(
    place,
    `root ${place.directory};
    sendfile on;
    location = /small { return 200 $http_x_real_ip; }`,
  )
}

const OURS: Gateway = {
  name: 'Our gateway',
  needsWarmUp: true,
  programFor: ({ port }, backEnd) => ({
    command: [process.execPath, join(__dirname, '../../service/dist/main.js')],
    env: {
      ECHOIP_HOST: '127.0.0.1',
      ECHOIP_PORT: String(port),
      ECHOIP_GATEWAY_TARGET: `http://${backEnd}`,
      ECHOIP_TRUSTED_PROXIES: '127.0.0.1, 10.0.0.0/8',
      ECHOIP_DENY: DENY,
      ECHOIP_LOG_LEVEL: 'silent',
      ECHOIP_RATE_LIMIT: '0',
    },
  }),
}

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
  programFor({ port, directory }, backEnd) {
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

export const GATEWAYS = [OURS, PROTOTYPE, CADDY, NGINX]
