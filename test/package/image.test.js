// Follows the Dockerfile's steps in a folder, with this machine's Node. No image is built.
const { execFileSync } = require('node:child_process')
const { cpSync, existsSync, mkdirSync, readFileSync } = require('node:fs')
const { join } = require('node:path')
const t = require('tap')
const { freePort, request, tempDir } = require('../helpers/network')
const {
  launch,
  launchUntilTeardown,
  ROOT,
  runNode,
  serviceEnvironment,
} = require('../helpers/programs')

t.setTimeout(600_000)

// npm's and tap's settings for this checkout must not reach the copy.
const env = { npm_config_prefer_offline: 'true' }
for (const name of Object.keys(process.env)) {
  if (/^(?:npm_(?:package|config_local)|NODE_OPTIONS)/.test(name)) env[name] = undefined
}

function copyCheckout(target) {
  const files = execFileSync(
    'git',
    ['ls-files', '-z', '--cached', '--others', '--exclude-standard'],
    { cwd: ROOT, encoding: 'utf8' },
  )
  for (const file of files.split('\0')) {
    if (file !== '' && existsSync(join(ROOT, file))) cpSync(join(ROOT, file), join(target, file))
  }
}

/** Each stage gets a folder as its root. Returns the last stage. */
async function followDockerfile(t) {
  const stages = new Map()
  let stage
  const steps = {
    FROM(text) {
      stage = { root: tempDir(t) }
      stages.set(text.split(' AS ')[1], stage)
    },
    WORKDIR(path) {
      stage.cwd = join(stage.root, path)
      mkdirSync(stage.cwd, { recursive: true })
    },
    COPY(text) {
      if (text === '. .') return copyCheckout(stage.cwd)
      const [, name, path] = /^--from=(\w+) (\S+) \.$/.exec(text)
      cpSync(join(stages.get(name).root, path), stage.cwd, {
        recursive: true,
        verbatimSymlinks: true,
      })
    },
    HEALTHCHECK(text) {
      const [, script] = JSON.parse(text.split(' CMD ')[1])
      stage.healthCheck = join(stage.root, script)
    },
    async RUN(command) {
      const { code, stderr } = await launch('sh', ['-c', command], { cwd: stage.cwd, env }).exited
      if (code !== 0) throw new Error(`${command} exited ${code}\n${stderr}`)
    },
    ENV(text) {
      const [, folder] = /^PATH=(\S+):\$PATH$/.exec(text)
      stage.PATH = `${join(stage.root, folder)}:${process.env.PATH}`
    },
    ENTRYPOINT(text) {
      stage.entryPoint = JSON.parse(text)
    },
  }
  const dockerfile = readFileSync(join(ROOT, 'service/Dockerfile'), 'utf8')
  for (const [, instruction, text] of dockerfile.matchAll(/^([A-Z]+) (.*)$/gm)) {
    if (instruction !== 'USER' && instruction !== 'EXPOSE') await steps[instruction](text)
  }
  return stage
}

t.test("the Dockerfile's steps give a service that answers, and drains on SIGTERM", async (t) => {
  const { cwd, PATH, entryPoint, healthCheck } = await followDockerfile(t)
  const PORT = await freePort()
  const service = launchUntilTeardown(t, entryPoint[0], entryPoint.slice(1), {
    cwd,
    ...serviceEnvironment({ PORT, DRAIN_DELAY_MS: 0 }, { PATH }),
  })
  await service.until(() => service.output.stdout.includes('"msg":"ready"'))
  t.equal((await request({ port: PORT, path: '/ip' })).body, '127.0.0.1')
  t.has(await runNode([healthCheck], serviceEnvironment({ PORT })), { code: 0 })
  service.child.kill('SIGTERM')
  t.match(await service.exited, { code: 0, stdout: '"msg":"stopped"' })
})
