// The service's image. Its first stage needs the npm registry, so npm does that work outside the
// box, and package/image.test.js follows those steps word for word. Docker builds the last stage.
const { mkdirSync, readdirSync, readFileSync, writeFileSync } = require('node:fs')
const { join } = require('node:path')
const { until } = require('../helpers/network')
const { launch, ROOT } = require('../helpers/programs')
const { outputOf, VISITOR } = require('./box')

const npm = (...words) => outputOf(launch('npm', [...words, '--ignore-scripts', '--no-audit']))

async function buildImage(box, { command }) {
  const [packed, stage, context] = ['packed', 'stage', 'context'].map((name) =>
    join(box.folder, name),
  )
  for (const folder of [packed, stage, context]) mkdirSync(folder)
  await npm('pack', '--workspaces', '--include-workspace-root', '--pack-destination', packed)
  const tarballs = readdirSync(packed).map((name) => join(packed, name))
  await npm(
    'install',
    '--prefix',
    join(stage, 'opt/echoip'),
    '--omit=dev',
    '--prefer-offline',
    ...tarballs,
  )
  await box.run('sh', '-c', `tar -C ${stage} -c . | docker import - pack`)
  await command('tag', 'base', 'node:24-slim')

  const dockerfile = readFileSync(join(ROOT, 'service/Dockerfile'), 'utf8')
  writeFileSync(join(context, 'Dockerfile'), dockerfile.slice(dockerfile.lastIndexOf('FROM ')))
  // BuildKit would put its containers in a cgroup outside our own.
  await box.run(
    'env',
    'DOCKER_BUILDKIT=0',
    'docker',
    'build',
    '--network=none',
    '-t',
    'echoip',
    context,
  )
}

async function testImage(t, box, docker) {
  const { command, start, logOf } = docker
  const stateOf = async (name) =>
    JSON.parse(await command('inspect', '-f', '{{json .State}}', name))
  await buildImage(box, docker)
  t.afterEach(docker.removeAll)

  await t.test('it becomes healthy on any port, and warns that /metrics is open', async (t) => {
    const flags = ['--read-only', '--health-interval=1s', '-p', '80:9000', '-e', 'ECHOIP_PORT=9000']
    await start('service', flags, 'echoip')
    await t.resolves(until(async () => (await stateOf('service')).Health.Status === 'healthy'))
    t.equal((await box.visit(4, 80, '/ip')).body, VISITOR[4])
    t.equal((await box.visit(4, 80, '/metrics')).status, 404)
    t.ok((await logOf('service')).some(({ advice }) => advice === 'docker'))
    const files = await box.run('sh', '-c', 'docker export service | tar -t')
    t.notMatch(files, /\.tgz$|_cacache/m)
  })

  await t.test('with ECHOIP_METRICS_ALLOW, /metrics is shut and nothing warns', async (t) => {
    await start('service', ['-p', '80:8080', '-e', 'ECHOIP_METRICS_ALLOW=loopback'], 'echoip')
    await box.untilAnswer(4, 80, VISITOR[4])
    t.equal((await box.visit(6, 80, '/metrics')).status, 404)
    t.notOk((await logOf('service')).some(({ advice }) => advice))
    await command('stop', 'service')
    t.equal((await stateOf('service')).ExitCode, 0)
  })

  await t.test('docker stop ends it while it waits for a list', async (t) => {
    const program = "require('net').createServer(() => console.log('asked')).listen(443)"
    const silent = box.startAsVisitor(process.execPath, '-e', `${program}; console.log('up')`)
    await until(() => silent.output.stdout.includes('up'))
    const file = join(box.folder, 'echoip.json')
    writeFileSync(file, JSON.stringify({ ranges: { slow: { url: `https://${VISITOR[4]}/` } } }))
    await start('service', ['-v', `${file}:/echoip.json`], 'echoip', '--config', '/echoip.json')
    await until(() => silent.output.stdout.includes('asked'))
    await command('stop', '--time=5', 'service')
    t.equal((await stateOf('service')).ExitCode, 0, 'it was not killed')
  })
}

module.exports = { testImage }
