// Debian's Docker and rootless Podman, inside a box.
const { mkdirSync, writeFileSync } = require('node:fs')
const { join } = require('node:path')
const { until } = require('../helpers/network')

const PODMAN_USER = 4242
const PODMAN_SETTINGS = `[engine]
cgroup_manager = "cgroupfs"
events_logger = "file"
runtime = "runc"
[network]
network_backend = "netavark"
`

/** What both engines can do. `command` runs the engine's client, and gives what it printed. */
function engineOf(command) {
  const start = (name, flags, ...program) =>
    command('run', '--detach', '--pull=never', '--name', name, ...flags, ...program)
  return {
    command,
    start,
    startApp: (name, flags, options, ...more) =>
      start(name, flags, 'base', 'node', '/app.js', JSON.stringify(options), ...more),
    startNginx: (flags, file) =>
      start(
        'nginx',
        [...flags, ...(file ? ['-v', `${file}:/etc/nginx/site.conf`] : [])],
        'base',
        'nginx',
      ),
    async logOf(name) {
      const lines = (await command('logs', name)).split('\n')
      return lines.filter((line) => line.startsWith('{')).map((line) => JSON.parse(line))
    },
  }
}

/** `settings` are those of daemon.json. */
async function startDocker(box, settings = {}) {
  const file = join(box.folder, 'daemon.json')
  const own = { 'data-root': join(box.folder, 'docker'), 'cgroup-parent': box.cgroup }
  writeFileSync(file, JSON.stringify({ ...settings, ...own }))
  const daemon = box.start('dockerd', '--config-file', file, '--oom-score-adjust=0')
  const command = (...words) => box.run('docker', ...words)
  await until(() => {
    if (daemon.child.exitCode !== null) throw new Error(daemon.output.stderr)
    return command('info').catch(() => false)
  })

  async function removeAll() {
    const containers = await command('ps', '--all', '--quiet')
    if (containers !== '') await command('rm', '--force', ...containers.split('\n'))
    await command('network', 'prune', '--force')
  }
  async function stop() {
    await box.run('sh', '-c', 'kill $(cat /run/docker.pid)')
    await daemon.exited
  }
  return { ...engineOf(command), removeAll, stop }
}

/** Its user exists only in the box. So does a tun device with udev's usual mode, which it needs. */
async function startPodman(box) {
  const home = join(box.folder, 'podman')
  const runtime = `/run/user/${PODMAN_USER}`
  mkdirSync(join(home, '.config/containers'), { recursive: true })
  writeFileSync(join(home, '.config/containers/containers.conf'), PODMAN_SETTINGS)
  await box.run(
    'sh',
    '-ec',
    `
    echo tester:x:${PODMAN_USER}:${PODMAN_USER}::${home}:/bin/sh >> /etc/passwd
    echo tester:x:${PODMAN_USER}: >> /etc/group
    echo tester:200000:65536 | tee /etc/subuid > /etc/subgid
    mount -t tmpfs none /dev/net
    mknod --mode=666 /dev/net/tun c 10 200
    mkdir -p ${runtime}
    chown -R ${PODMAN_USER}:${PODMAN_USER} ${home} ${runtime}`,
  )
  const asUser = ['setpriv', `--reuid=${PODMAN_USER}`, `--regid=${PODMAN_USER}`, '--clear-groups']
  const environment = ['env', '-C', home, `HOME=${home}`, `XDG_RUNTIME_DIR=${runtime}`]
  const command = (...words) => box.run(...asUser, ...environment, 'podman', ...words)
  return { ...engineOf(command), removeAll: () => command('rm', '--all', '--force', '--time=0') }
}

/** A file for nginx that looks the name up once, and then uses each of its addresses in turn. */
function plainNginxFile(box, name) {
  const file = join(box.folder, `to-${name}.conf`)
  const header = 'proxy_set_header X-Forwarded-For $proxy_add_x_forwarded_for;'
  writeFileSync(
    file,
    `server { listen 80; location / { proxy_pass http://${name}:3000; ${header} } }`,
  )
  return file
}

module.exports = { plainNginxFile, startDocker, startPodman }
