// Starts the example with one tenant. docs/plugin/tenants.md gives the command.
import type { PresetName } from 'fastify-client-ip'
import { buildApp } from './app'
import { createTenant, memoryStore } from './store'

const { tenant, password, apiKey } = createTenant('acme')
// Name your own proxies here. `same-host` fits docs/proxies/nginx-append.conf.
const proxies: PresetName[] = process.env.BEHIND_NGINX === 'true' ? ['same-host'] : []
const app = buildApp(memoryStore([tenant]), proxies, true)

void app.listen({ host: '127.0.0.1', port: Number(process.env.PORT ?? 3000) }).then((url) => {
  console.log(`
Settings  ${url}/acme/settings
User      admin
Password  ${password}
API       curl -H 'Authorization: Bearer ${apiKey}' ${url}/acme/api/report
`)
})
