const t = require('tap')
const { buildApp, OUTSIDE, statuses } = require('../helpers/app')
const { freePort, until } = require('../helpers/network')
const { launchUntilTeardown, runNode } = require('../helpers/programs')
const { snippetsUnder } = require('../integrations/tasks')
const { startRedis } = require('./servers')

const OTHER = '203.0.113.8'
// The manual's worker. Each line of its input is a job, and running one bans its client.
const WORKER = `
  import { createRequire } from 'node:module'
  import { createInterface } from 'node:readline'
  const jobs = (async function* () {
    console.log('ready')
    for await (const ip of createInterface({ input: process.stdin })) {
      yield { ip }
      console.log('seen ' + ip)
    }
  })()
  const run = (job) => ipRanges.add('banned', job.ip).then(() => console.log('ran ' + job.ip))
  ${snippetsUnder('A worker', 'plugin/without-fastify.md')[0]}
  const loaded = Object.keys(createRequire(process.cwd() + '/').cache)
  console.log('fastify: ' + loaded.some((path) => path.includes('/node_modules/fastify/')))`

async function redisUrl(t) {
  const port = await freePort()
  await startRedis(t, port)
  return `redis://127.0.0.1:${port}`
}

t.test(
  'a worker shares bans with a server, never loads Fastify, and exits by itself',
  async (t) => {
    const REDIS_URL = await redisUrl(t)
    const app = await buildApp(t, {
      ranges: { banned: { redis: REDIS_URL } },
      filter: { deny: 'banned' },
    })
    await app.ipRanges.add('banned', OUTSIDE)
    const worker = launchUntilTeardown(
      t,
      process.execPath,
      ['--input-type=module', '--eval', WORKER],
      {
        env: { REDIS_URL },
      },
    )
    await worker.until(() => worker.output.stdout.includes('ready'))
    worker.child.stdin.end(`${OUTSIDE}\n${OTHER}\n`)
    t.strictSame(await worker.exited, {
      code: 0,
      stdout: `ready\nseen ${OUTSIDE}\nran ${OTHER}\nseen ${OTHER}\nfastify: false\n`,
      stderr: '',
    })
    await until(async () => (await statuses(app, '/info', [OTHER]))[0] === 404)
  },
)

t.test('after a rejection, no connection to Redis keeps the process alive', async (t) => {
  const program = `
    const load = () => new Promise((_, reject) => setTimeout(reject, 300, new Error('down')))
    require('fastify-client-ip')
      .openRanges({ ranges: { banned: { redis: '${await redisUrl(t)}' }, staff: { load } } })
      .catch((error) => console.log(error.option))`
  t.has(await runNode(['--eval', program], { timeout: 30_000 }), {
    code: 0,
    stdout: 'ranges.staff\n',
  })
})
