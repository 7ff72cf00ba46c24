const { createHash } = require('node:crypto')
const { copyFileSync, readdirSync, readFileSync, writeFileSync } = require('node:fs')
const { join } = require('node:path')
const { pathToFileURL } = require('node:url')
const t = require('tap')
const { freePort, request, serve, tempDir } = require('../helpers/network')
const { launch, launchUntilTeardown, ROOT, serviceEnvironment } = require('../helpers/programs')

// npm's and tap's settings for this checkout must not reach the new project.
const env = Object.fromEntries(
  Object.keys(process.env)
    .filter((name) => /^(?:npm_(?:package|config_local)|NODE_OPTIONS)/.test(name))
    .map((name) => [name, undefined]),
)

async function run(cwd, command, ...args) {
  const { code, stdout, stderr } = await launch(command, args, { cwd, env }).exited
  if (code !== 0) throw new Error(`${command} ${args.join(' ')} exited ${code}\n${stdout}${stderr}`)
  return stdout
}

const locked = (name) => `${name}@${require(`${name}/package.json`).version}`
const tool = (name) => join(ROOT, 'node_modules/.bin', name)

/** The code is there once, as the bundle with its maps, and so are the documented paths. */
function checkContents(t, dist) {
  const files = readdirSync(dist, { recursive: true })
  const scripts = files.filter((file) => file.endsWith('.js'))
  const outsideBundle = scripts.filter((file) => !file.startsWith('bundle/'))
  t.strictSame(outsideBundle.sort(), ['index.js', 'lib/doctor/bin.js'])
  t.strictSame(
    files.filter((file) => file.endsWith('.map')).sort(),
    scripts.map((file) => `${file}.map`).sort(),
  )
  t.strictSame(
    files.filter((file) => file.endsWith('.d.ts')),
    ['index.d.ts'],
  )
  t.strictSame(
    JSON.parse(readFileSync(join(dist, 'lib/core/lists/bundled.json'))),
    require('../../lib/core/lists/bundled.json'),
  )
}

const manifestIn = (directory) => JSON.parse(readFileSync(join(directory, 'package.json')))

function checkManifest(t, project) {
  t.strictSame(manifestIn(join(project, 'node_modules/fastify-client-ip')), manifestIn(ROOT))
}

async function checkInstalled(t, spec) {
  const project = tempDir(t)
  writeFileSync(join(project, 'package.json'), '{ "private": true }')
  await run(
    project,
    'npm',
    'install',
    '--prefer-offline',
    '--no-audit',
    '--no-fund',
    spec,
    locked('fastify'),
    locked('@types/node'),
  )
  checkManifest(t, project)
  checkContents(t, join(project, 'node_modules/fastify-client-ip/dist'))
  for (const file of readdirSync(join(__dirname, 'consumer'))) {
    copyFileSync(join(__dirname, 'consumer', file), join(project, file))
  }

  await run(
    project,
    tool('tsc'),
    '--strict',
    '--module',
    'node16',
    '--target',
    'es2022',
    'required.cts',
    'imported.mts',
  )
  writeFileSync(
    join(project, 'wrong.cts'),
    'import Fastify from "fastify"; import clientIp from "fastify-client-ip"; Fastify().register(clientIp, { trust: 1, filter: { alow: "" } })',
  )
  const { stdout: complaint } = await launch(
    tool('tsc'),
    ['--strict', '--module', 'node16', '--skipLibCheck', '--noEmit', 'wrong.cts'],
    { cwd: project, env },
  ).exited
  t.match(complaint, 'RangesOrUnset')
  t.notMatch(complaint, /\?: /, 'a type error names types, and spells none out')
  for (const program of ['required.cjs', 'imported.mjs']) {
    t.strictSame(
      JSON.parse(await run(project, process.execPath, program)),
      {
        echo: '203.0.113.7',
        outside: 404,
        inside: '10.0.0.1',
        resolver: '192.0.2.1',
        kind: 'private',
        internal: true,
        schema: 'object',
        same: true,
      },
      program,
    )
  }
  t.match(
    await run(project, join(project, 'node_modules/.bin/fastify-client-ip'), '--help'),
    /^Usage: /,
  )
  t.strictSame(
    readdirSync(join(project, 'node_modules')).filter((name) =>
      ['prom-client', 'ioredis', 'tap', 'mmdb-lib'].includes(name),
    ),
    [],
  )
  const withGeo =
    'require("fastify")().register(require("fastify-client-ip"), { geo: { file: "a.mmdb" } }).ready((error) => console.log(error.code, error.message))'
  t.match(
    await run(project, process.execPath, '--eval', withGeo),
    /^FST_CLIENT_IP_MISSING_DEPENDENCY .*npm install mmdb-lib/,
  )
}

t.test('from npm pack', async (t) => {
  const directory = tempDir(t)
  const report = await run(ROOT, 'npm', 'pack', '--json', '--pack-destination', directory)
  const tarball = join(directory, readdirSync(directory)[0])
  const checksum = createHash('sha512').update(readFileSync(tarball)).digest('base64')
  t.match(report, `"sha512-${checksum}"`, "the checksum that npm prints is the tarball's")
  await checkInstalled(t, tarball)
  await t.resolves(run(ROOT, tool('publint'), '--strict', tarball), 'publint')
  await t.resolves(run(ROOT, tool('attw'), '--no-definitely-typed', tarball), 'Are the Types Wrong')
})

t.test('the service, from the two tarballs, in an empty folder', async (t) => {
  const project = tempDir(t)
  await run(
    ROOT,
    'npm',
    'pack',
    '--workspaces',
    '--include-workspace-root',
    '--pack-destination',
    project,
  )
  await run(
    project,
    'npm',
    'install',
    '--prefer-offline',
    '--no-audit',
    '--no-fund',
    '--omit=dev',
    '--prefix',
    project,
    ...readdirSync(project).map((name) => `./${name}`),
  )
  checkManifest(t, project)
  t.strictSame(
    readdirSync(join(project, 'node_modules')).filter((name) =>
      ['tap', 'eslint', 'typescript', 'playwright-core'].includes(name),
    ),
    [],
  )

  const PORT = await freePort()
  const backEnd = await serve(t, ({ headers }, response) =>
    response.end(`hello, ${headers['x-real-ip']}`),
  )
  const service = launchUntilTeardown(t, join(project, 'node_modules/.bin/echoip'), [], {
    cwd: project,
    ...serviceEnvironment({ PORT, GATEWAY_TARGET: backEnd.url }),
  })
  await service.until(() => service.output.stdout.includes('"msg":"ready"'))
  t.equal((await request({ port: PORT, path: '/ip' })).body, '127.0.0.1')
  t.equal((await request({ port: PORT })).body, 'hello, 127.0.0.1')
})

t.test('the TypeScript recipe compiles under strict', async (t) => {
  await t.resolves(
    run(
      ROOT,
      tool('tsc'),
      '--noEmit',
      '--strict',
      '--experimentalDecorators',
      '--skipLibCheck',
      '--module',
      'node16',
      '--target',
      'es2022',
      'docs/recipes/nest.ts',
    ),
  )
})

t.test('from git, as last committed', (t) => checkInstalled(t, `git+${pathToFileURL(ROOT)}`))
