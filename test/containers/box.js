// The box plays a server. It has network, mount and process namespaces of its own, with no way out.
// Its one link leads to a visitor, in a further namespace. Ending it ends all that runs in it.
const { execFileSync, spawnSync } = require('node:child_process')
const { chmodSync, mkdirSync, readFileSync, readlinkSync } = require('node:fs')
const { join } = require('node:path')
const { tempDir, until } = require('../helpers/network')
const { launch, launchUntilTeardown } = require('../helpers/programs')

const SERVER = { 4: '203.0.113.1', 6: '[2001:db8::1]' }
const VISITOR = { 4: '203.0.113.7', 6: '2001:db8::7' }
const NAMESPACES = ['--net', '--mount', '--pid', '--fork', '--mount-proc', '--kill-child']

const canMakeNamespaces = () => spawnSync('unshare', [...NAMESPACES, 'true']).status === 0

/** Gives what the program printed, and throws if it fails. */
async function outputOf(launched) {
  const { code, stdout, stderr } = await launched.exited
  if (code !== 0) throw new Error(`${launched.child.spawnargs.join(' ')}\n${stdout}${stderr}`)
  return stdout.trim()
}

/** The engines write to these folders, so the box gets its own. */
const privateFolders = (folder) => `
  mount -t tmpfs none /run
  mount -t tmpfs none /dev/shm
  mount --bind ${folder}/lib /var/lib
  mount --bind ${folder}/opt /opt
  mount -t overlay none -o lowerdir=/etc,upperdir=${folder}/etc,workdir=${folder}/work /etc
  rm /etc/resolv.conf
  echo nameserver ${VISITOR[4]} > /etc/resolv.conf`

const LINK_TO_VISITOR = `
  ip link set lo up
  ip netns add visitor
  ip link add outside type veth peer name eth0 netns visitor
  ip addr add 203.0.113.1/24 dev outside
  ip addr add 2001:db8::1/64 dev outside nodad
  ip link set outside up
  ip -n visitor addr add ${VISITOR[4]}/24 dev eth0
  ip -n visitor addr add ${VISITOR[6]}/64 dev eth0 nodad
  ip -n visitor link set eth0 up
  ip route add default via ${VISITOR[4]}`

// The engines pass on a name that they do not know. This server knows none, and asks nobody.
const NAME_SERVER = [
  'dnsmasq',
  '--conf-file=/dev/null',
  '--no-resolv',
  '--no-hosts',
  '--address=/#/',
]

async function startBox(t) {
  const folder = tempDir(t)
  // Podman's user must be able to enter it.
  chmodSync(folder, 0o755)
  for (const name of ['lib', 'opt', 'etc', 'work', 'home']) mkdirSync(join(folder, name))
  // A cgroup with a relative name lies inside our own.
  const cgroup = `client-ip-test-${process.pid}`
  t.teardown(() => removeCgroup(cgroup))

  const outer = launchUntilTeardown(t, 'unshare', [
    ...NAMESPACES,
    'sh',
    '-c',
    'echo up; sleep 1800 & wait',
  ])
  await outer.until(() => outer.output.stdout.includes('up'))
  const { pid } = outer.child
  const first = readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').trim()
  for (const kind of ['net', 'mnt']) {
    const isOurs =
      readlinkSync(`/proc/${first}/ns/${kind}`) === readlinkSync(`/proc/self/ns/${kind}`)
    if (isOurs) throw new Error(`the box has no ${kind} namespace of its own`)
  }

  const environment = ['env', '-i', 'PATH=/usr/sbin:/usr/bin', `HOME=${folder}/home`]
  const start = (...command) =>
    launch('nsenter', ['-t', first, '-n', '-m', '-p', ...environment, ...command])
  const run = (...command) => outputOf(start(...command))
  const startAsVisitor = (...command) => start('ip', 'netns', 'exec', 'visitor', ...command)
  await run('sh', '-ec', privateFolders(folder) + LINK_TO_VISITOR)
  startAsVisitor(...NAME_SERVER, '--keep-in-foreground', '--pid-file=')

  /** The visitor asks the server. The status is 0 if no answer came. */
  async function visit(family, port, path, header = 'Accept: */*') {
    const url = `http://${SERVER[family]}:${port}${path}`
    const { stdout } = await startAsVisitor(
      'curl',
      '-gs',
      '-m2',
      '-w%{http_code}',
      '-H',
      header,
      url,
    ).exited
    return { status: Number(stdout.slice(-3)), body: stdout.slice(0, -3) }
  }
  const untilAnswer = (family, port, body) =>
    until(async () => (await visit(family, port, '/')).body === body, `${body} on port ${port}`)
  return { folder, cgroup, start, run, startAsVisitor, visit, untilAnswer }
}

/** A cgroup can go only once its processes have. */
function removeCgroup(name) {
  const find = ['/sys/fs/cgroup', '-depth', '-type', 'd', '-path', `*/${name}*`]
  return until(() => {
    spawnSync('find', [...find, '-delete'])
    return execFileSync('find', find, { encoding: 'utf8' }) === ''
  })
}

module.exports = { VISITOR, canMakeNamespaces, outputOf, startBox }
