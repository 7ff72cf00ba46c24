// The store. To use your database, rewrite `loadTenant` and `saveSettings`.
import { createHash, randomBytes } from 'node:crypto'

export interface AllowList {
  /** What was typed, with its comments. Only the form uses it. */
  text: string
  /** What `parseRanges` made of it. Only these reach a guard. */
  ranges: readonly string[]
}

export interface Settings {
  isTrial: boolean
  company: AllowList
  /** By the name of the API key. */
  keys: Map<string, AllowList>
}

export interface Tenant {
  id: string
  /** Whom a refused person should ask. */
  contact: string
  passwordHash: Buffer
  apiKeys: { name: string; hash: Buffer }[]
  settings: Settings
}

export interface Store {
  loadTenant: (id: string) => Promise<Tenant | undefined>
  saveSettings: (id: string, settings: Settings) => Promise<void>
}

export const NO_LIST: AllowList = { text: '', ranges: [] }

/** Enough for long random secrets. A password that a person chooses needs scrypt or the like. */
export const hashOf = (secret: string): Buffer => createHash('sha256').update(secret).digest()

/** A tenant with new secrets, so that no copy of this example has a password that others know. */
export function createTenant(id: string): { tenant: Tenant; password: string; apiKey: string } {
  const password = randomBytes(16).toString('hex')
  const apiKey = randomBytes(16).toString('hex')
  const tenant = {
    id,
    contact: `it@${id}.example`,
    passwordHash: hashOf(password),
    apiKeys: [{ name: 'reporting', hash: hashOf(apiKey) }],
    settings: { isTrial: true, company: NO_LIST, keys: new Map() },
  }
  return { tenant, password, apiKey }
}

export function memoryStore(tenants: Tenant[]): Store {
  const byId = new Map(tenants.map((tenant) => [tenant.id, tenant]))
  return {
    loadTenant: async (id) => byId.get(id),
    saveSettings: async (id, settings) => {
      const tenant = byId.get(id)
      if (tenant !== undefined) byId.set(id, { ...tenant, settings })
    },
  }
}
