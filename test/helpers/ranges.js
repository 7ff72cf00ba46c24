const { Address } = require('../../dist/lib/core/address/address')
const { parseAddress } = require('../../dist/lib/core/address/parse')

function holds (set, ip) {
  const address = new Address()
  return parseAddress(ip, address) && set.has(address)
}

module.exports = { holds }
