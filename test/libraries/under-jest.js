// jest.test.js runs this file with Jest, whose sandbox has a `globalThis` of its own.
/* global expect, test */
const { openRanges } = require('../..')

test('a whole list loads, and a cut one does not', async () => {
  const [whole, cut] = process.env.LIST_URLS.split(' ')
  const ipRanges = await openRanges({ ranges: { list: { url: whole } } })
  await ipRanges.close()
  expect(ipRanges.status()[0].size).toBe(2)
  await expect(openRanges({ ranges: { list: { url: cut } } })).rejects.toThrow('cannot load')
})
