// npm run bench [-- section …]. docs/project/performance.md gives the method.
import { cpus } from 'node:os'
import { benchAudit } from './audit'
import { benchBans } from './bans'
import { benchCost } from './cost'
import { benchGateway } from './gateway'
import { benchGatewayOverTls } from './gateway-tls'
import { benchGeo } from './geo'
import { benchImport } from './import-time'
import { benchParsers } from './parsers'
import { benchRanges } from './ranges'
import { benchRedis } from './redis'
import { benchRefresh } from './refresh'
import { benchResolver } from './resolver'
import { benchServer } from './server'
import { benchTenants } from './tenants'

const SECTIONS = new Map<string, () => unknown>(
  Object.entries({
    resolver: benchResolver,
    ranges: benchRanges,
    refresh: benchRefresh,
    tenants: benchTenants,
    bans: benchBans,
    redis: benchRedis,
    geo: benchGeo,
    parsers: benchParsers,
    audit: benchAudit,
    import: benchImport,
    cost: benchCost,
    server: benchServer,
    gateway: benchGateway,
    tls: benchGatewayOverTls,
  }),
)

async function main(names: string[]): Promise<void> {
  console.log(`Node ${process.version}, ${cpus().length} cores of ${cpus()[0].model}`)
  for (const name of names) {
    const section = SECTIONS.get(name)
    if (section === undefined) {
      throw new Error(
        `There is no section "${name}". Choose from: ${[...SECTIONS.keys()].join(', ')}.`,
      )
    }
    await section()
  }
}

void main(process.argv.length > 2 ? process.argv.slice(2) : [...SECTIONS.keys()])
