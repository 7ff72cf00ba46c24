const { existsSync, readFileSync } = require('node:fs')
const { test } = require('tap')
const { freePort } = require('../helpers/network')
const { runNode } = require('../helpers/programs')

// Test files run side by side, and a program binds its port some time after a test chose it.

const takePorts = (count) => Promise.all(Array.from({ length: count }, freePort))

test('the system never gives a chosen port to another socket', async (t) => {
  const setting = '/proc/sys/net/ipv4/ip_local_port_range'
  const firstEphemeral = existsSync(setting) ? parseInt(readFileSync(setting, 'utf8')) : 49152
  t.same(
    (await takePorts(20)).filter((port) => port >= firstEphemeral),
    [],
  )
})

test('two test processes never choose the same port', async (t) => {
  const ours = await takePorts(300)
  const { stdout } = await runNode([
    '--eval',
    `const { freePort } = require('./test/helpers/network')
     Promise.all(Array.from({ length: 300 }, freePort)).then((ports) => console.log('%j', ports))`,
  ])
  t.equal(new Set([...ours, ...JSON.parse(stdout)]).size, 600)
})
