/** What the parts that know nothing of Fastify need from its logger. */
export interface Logger {
  info(fields: object, message: string): void
  warn(fields: object, message: string): void
}

/** How an address appears in the plugin's own log lines. */
export type AddressForLog = (ip: string | null) => string | null
