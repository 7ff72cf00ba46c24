import { fileURLToPath } from 'node:url'
import autoload from '@fastify/autoload'
import fastifyPlugin from 'fastify-plugin'

export default fastifyPlugin(async (app, options) => {
  app.register(autoload, { dir: fileURLToPath(new URL('plugins', import.meta.url)), options })
  app.register(autoload, { dir: fileURLToPath(new URL('routes', import.meta.url)), options })
})
