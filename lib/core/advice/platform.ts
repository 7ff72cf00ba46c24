import type { PresetName } from '../options/presets'
import type { Options } from '../options/schema'
import type { Policy } from '../resolve/policy'

// A variable says where the process runs, not what stands in front of it. So it only ever suggests.
const PLATFORMS: Array<[variable: string, preset: PresetName]> = [
  ['RENDER', 'render'],
  ['RAILWAY_SERVICE_ID', 'railway'],
  ['RAILWAY_PROJECT_ID', 'railway'],
  ['RAILWAY_ENVIRONMENT_ID', 'railway'],
  ['FLY_APP_NAME', 'fly'],
  ['VERCEL', 'vercel'],
  ['DYNO', 'heroku'],
  ['CONTAINER_APP_NAME', 'azure-container-apps'],
  ['WEBSITE_SITE_NAME', 'azure-app-service'],
  ['K_SERVICE', 'cloud-run'],
]

/**
 * What to log at start-up, if no proxy is declared on a known platform. `proxies: []` says that
 * there is none.
 */
export function platformAdvice(
  options: Options,
  { chains }: Policy,
  environment: NodeJS.ProcessEnv,
): [fields: object, message: string] | undefined {
  const declaresNothing =
    options.proxies === undefined &&
    options.proxyProtocol === undefined &&
    chains[0].entries.every(({ trust }) => trust.isEmpty)
  const [variable, preset] = PLATFORMS.find(([name]) => environment[name]) ?? []
  if (!declaresNothing || preset === undefined) return undefined
  return [
    { advice: 'known-platform', options: { proxies: [preset] } },
    `No proxy is declared, but ${variable} is set. ` +
      `If requests come through that platform, every client has its proxy's address: use ` +
      `proxies: ["${preset}"]. If they do not, set proxies: [].`,
  ]
}
