const { existsSync, readFileSync, writeFileSync } = require('node:fs')
const { delimiter, join } = require('node:path')
const { connect, freePort, tempDir } = require('../helpers/network')
const { launchUntilTeardown, ROOT } = require('../helpers/programs')

const PACKAGES =
  'nginx libnginx-mod-stream haproxy caddy apache2 varnish redis-server chromium tomcat10 gunicorn'

function locate(name, directories = [...process.env.PATH.split(delimiter), '/usr/sbin']) {
  const path = directories.map((directory) => join(directory, name)).find(existsSync)
  if (path === undefined) {
    throw new Error(
      `${name} is not installed, and npm run test:proxies needs it. On Debian: apt-get install ${PACKAGES}`,
    )
  }
  return path
}

const nginxIn =
  (block, preamble) =>
  (snippet, { directory, write }) => {
    const file = write(
      `${preamble()} daemon off; master_process off; pid nginx.pid; events {} ${block(snippet)}`,
    )
    return ['nginx', '-p', directory, '-e', 'stderr', '-c', file]
  }
const NGINX_TEMP_PATHS = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi']
  .map((name) => `${name}_temp_path ${name};`)
  .join(' ')

/** For each program: what a distribution's main configuration would put round a snippet, and the command. */
const COMMANDS = {
  'nginx-stream': nginxIn(
    (snippet) => `stream {\n${snippet}}`,
    () => `load_module ${locate('ngx_stream_module.so', ['/usr/lib/nginx/modules'])};`,
  ),
  nginx: nginxIn(
    (snippet) => `http { access_log off; ${NGINX_TEMP_PATHS}\n${snippet}}`,
    () => '',
  ),
  haproxy: (snippet, { write }) => [
    'haproxy',
    '-db',
    '-f',
    write(
      `global\n maxconn 100\ndefaults\n timeout connect 30s\n timeout client 30s\n timeout server 30s\n${snippet}`,
    ),
  ],
  caddy: (snippet, { write }) => [
    'caddy',
    'run',
    '--adapter',
    'caddyfile',
    '--config',
    write(`{\n\tadmin off\n\tauto_https off\n}\n${snippet}`),
  ],
  apache: (snippet, { directory, write }) => [
    'apache2',
    '-X',
    '-d',
    directory,
    '-f',
    write(
      [
        ...['mpm_event', 'authz_core', 'proxy', 'proxy_http', 'headers'].map(
          (name) => `LoadModule ${name}_module /usr/lib/apache2/modules/mod_${name}.so`,
        ),
        'ServerName 127.0.0.1',
        'User nobody',
        'Group nogroup',
        'PidFile apache.pid',
        'ErrorLog error.log',
        'DefaultRuntimeDir .',
        snippet,
      ].join('\n'),
    ),
  ],
  varnish: (snippet, { directory, write, port }) => [
    'varnishd',
    '-F',
    '-j',
    'none',
    '-T',
    'none',
    '-n',
    join(directory, 'work'),
    '-s',
    'malloc,8m',
    '-a',
    `127.0.0.1:${port}`,
    '-f',
    write(snippet),
  ],
}

async function startServer(t, port, [name, ...args], env) {
  // Varnish and gunicorn stop their children only on SIGTERM.
  const server = launchUntilTeardown(
    t,
    locate(name),
    args,
    { env },
    ['varnishd', 'gunicorn'].includes(name) ? 'SIGTERM' : 'SIGKILL',
  )
  await server.until(() =>
    connect({ port }).then(
      (socket) => socket.destroy(),
      () => false,
    ),
  )
  return server
}

/** Runs a file of docs/proxies, with only its ports and socket path replaced, and gives its port. `edit` is for breaking it on purpose. */
async function startProxy(t, file, { app, service, socket, edit = (text) => text }) {
  const port = await freePort()
  const directory = tempDir(t)
  const replacements = {
    ':8080': `:${port}`,
    ':3000': `:${app}`,
    ':8081': `:${service}`,
    '/run/app/app.sock': socket,
  }
  const snippet = edit(readFileSync(join(ROOT, 'docs/proxies', file), 'utf8')).replace(
    new RegExp(Object.keys(replacements).join('|'), 'g'),
    (found) => replacements[found],
  )
  const write = (text) => {
    writeFileSync(join(directory, 'config'), text)
    return join(directory, 'config')
  }
  const command = Object.entries(COMMANDS).find(([prefix]) => file.startsWith(prefix))[1]
  await startServer(t, port, command(snippet, { directory, write, port }), {
    XDG_CONFIG_HOME: directory,
    XDG_DATA_HOME: directory,
  })
  return port
}

/** `settings` go first, since a sentinel's own file must be its first argument. */
const startRedis = (t, port, settings = []) =>
  startServer(t, port, [
    'redis-server',
    ...settings,
    '--bind',
    '127.0.0.1',
    '--port',
    String(port),
    '--save',
    '',
    '--dir',
    tempDir(t),
  ])

module.exports = { locate, startServer, startProxy, startRedis }
