import { fileURLToPath } from 'node:url'
import autoload from '@fastify/autoload'
import Fastify from 'fastify'

export async function build(options) {
  const app = Fastify(options)
  await app.register(autoload, { dir: fileURLToPath(new URL('plugins', import.meta.url)) })
  await app.register(autoload, { dir: fileURLToPath(new URL('routes', import.meta.url)) })
  return app
}
