import type { FastifyInstance } from 'fastify'
import type { EchoOptions } from '../../core/options/types'
import type { ResolutionOf } from '../request/decorators'
import type { Mount } from './mount'
import { prefers } from './negotiate'
import { markPrivate } from './private-response'

const address = { type: 'string' }

const querystring = {
  type: 'object',
  properties: {
    format: { type: 'string', enum: ['text', 'json'], description: 'Overrides the Accept header' },
  },
}
const OPENAPI = {
  querystring,
  response: {
    200: {
      description: 'The address',
      content: {
        'text/plain': { schema: address },
        'application/json': {
          schema: { type: 'object', required: ['ip'], properties: { ip: address } },
        },
      },
    },
    500: {
      description: 'The address cannot be known',
      content: { 'text/plain': { schema: { type: 'string' } } },
    },
  },
}
// Swagger 2.0 has one schema for each status, so it gets that of the default format.
const SWAGGER = {
  querystring,
  produces: ['text/plain', 'application/json'],
  response: {
    200: { description: 'The address; in JSON, { "ip": address }', ...address },
    500: { description: 'The address cannot be known', type: 'string' },
  },
}

/**
 * Describes the route to @fastify/swagger. The description stays out of the route's own schema,
 * because an application's schema compiler may not accept JSON Schema.
 */
function swaggerTransform(document: { schema: object; url: string }): object {
  return {
    url: document.url,
    schema: { ...document.schema, ...('swaggerObject' in document ? SWAGGER : OPENAPI) },
  }
}

export function registerEcho(
  app: FastifyInstance,
  { path = '/ip', config }: EchoOptions,
  mount: Mount,
  resolutionOf: ResolutionOf,
): void {
  const options = {
    schema: { summary: "The caller's IP address" } as object,
    config: { swaggerTransform, ...config } as object,
  }
  app.get(mount.pathOf(path), { ...mount.logging, ...options }, (request, reply) => {
    const { ip } = resolutionOf(request)
    markPrivate(reply)
    if (ip === null) {
      reply.code(500).type('text/plain; charset=utf-8').send('The client address is unknown')
    } else if (prefers(request, 'json', 'text')) {
      reply.type('application/json; charset=utf-8').send(`{"ip":"${ip}"}`)
    } else {
      reply.type('text/plain; charset=utf-8').send(ip)
    }
  })
}
