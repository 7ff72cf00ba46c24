const t = require('tap')
const { runNode } = require('./helpers/programs')

t.test('the type tests in types/ compile against the built declarations', async (t) => {
  t.hasStrict(await runNode([require.resolve('typescript/lib/tsc'), '-p', 'types']), {
    code: 0,
    stdout: '',
  })
})
