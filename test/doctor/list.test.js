const { writeFileSync } = require('node:fs')
const { join } = require('node:path')
const t = require('tap')
const { runCli } = require('../../dist/lib/doctor/cli')
const { buildApp, startupError } = require('../helpers/app')
const { tempDir } = require('../helpers/network')

function fileOf(t, content) {
  const file = join(tempDir(t), 'list')
  writeFileSync(file, content)
  return file
}

const reportOf = async (...args) => JSON.parse((await runCli(['list', ...args, '--json'])).stdout)

t.test('it prints the reading, and counts each address once', async (t) => {
  const file = fileOf(t, '2001:db8::/64\n10.0.0.0/8\n10.1.0.0/16\n192.0.2.1-192.0.2.9\n')
  const [{ readAs }] = (await buildApp(t, { ranges: { list: { file } } })).ipRanges.status()
  t.strictSame(await runCli(['list', file]), {
    exitCode: 0,
    stderr: '',
    stdout: `Read as:    ${readAs}
Ranges:     4
Addresses:  16,777,225 IPv4, 18,446,744,073,709,551,616 IPv6
First:      10.0.0.0/8, 192.0.2.1-192.0.2.9, 2001:db8::/64
`,
  })
  t.strictSame(await reportOf(file), {
    readAs,
    size: 4,
    addresses: { ipv4: '16777225', ipv6: '18446744073709551616' },
    first: ['10.0.0.0/8', '192.0.2.1-192.0.2.9', '2001:db8::/64'],
    warnings: [],
  })
})

t.test('it shows five ranges at most, and a list of nobody', async (t) => {
  const many = [1, 3, 5, 7, 9, 11].map((host) => `192.0.2.${host}`)
  t.strictSame((await reportOf(fileOf(t, many.join('\n')))).first, many.slice(0, 5))
  t.match(await runCli(['list', fileOf(t, '# nobody\n')]), { exitCode: 0, stdout: /First: +none/ })
})

t.test('--column takes a title or a number, and --format a format', async (t) => {
  const table = fileOf(t, 'Office,Gateway\n192.0.2.0/24,198.51.100.1\n')
  t.strictSame((await reportOf(table, '--column', 'Office')).first, ['192.0.2.0/24'])
  t.strictSame((await reportOf(table, '--column', '2')).first, ['198.51.100.1'])
  const pairs = fileOf(t, '192.0.2.1,192.0.2.9\n')
  t.strictSame((await reportOf(pairs, '--format', 'first-last')).first, ['192.0.2.1-192.0.2.9'])
})

t.test("it exits 1 with the plugin's own error, and 2 for a wrong command line", async (t) => {
  const broken = fileOf(t, '192.0.2.1\n192.0.2.300\n')
  for (const [list, flags] of [
    [{ file: broken }, []],
    [{ file: `${broken}.missing` }, ['--json']],
    [{ file: broken, format: 'yaml' }, ['--format', 'yaml']],
    [{ file: broken, column: 0 }, ['--column', '0']],
  ]) {
    const { message } = await startupError({ ranges: { list } })
    const outcome = await runCli(['list', list.file, ...flags])
    t.strictSame(outcome, { exitCode: 1, stdout: '', stderr: `${message}\n` })
  }
  for (const args of [
    ['list'],
    ['list', 'a', 'b'],
    ['list', broken, '--expect', 'x'],
    ['--json', 'list'],
  ]) {
    t.hasStrict(await runCli(args), { exitCode: 2, stdout: '' }, args.join(' '))
  }
  t.match(await runCli(['list', '--help']), { exitCode: 0, stdout: /--column/ })
})
