import type { FastifyInstance } from 'fastify'
import type { ResolutionOf } from '../request/decorators'
import { prefers } from './negotiate'
import { markPrivate } from './private-response'

const address = { type: 'string', examples: ['203.0.113.7'] }

const schema = {
  summary: 'The caller\'s IP address',
  querystring: {
    type: 'object',
    properties: { format: { type: 'string', enum: ['text', 'json'], description: 'Overrides the Accept header' } },
  },
  response: {
    200: {
      description: 'The address',
      content: {
        'text/plain': { schema: address },
        'application/json': { schema: { type: 'object', required: ['ip'], properties: { ip: address } } },
      },
    },
    500: {
      description: 'The address cannot be known',
      content: { 'text/plain': { schema: { type: 'string' } } },
    },
  },
}

export function registerEcho (app: FastifyInstance, { path = '/ip', config }: { path?: string, config?: object }, resolutionOf: ResolutionOf): void {
  app.get(path, {
    schema,
    config: { ...config },
    // The schema only documents the route. The application's own compilers may not take JSON Schema.
    validatorCompiler: () => () => true,
    serializerCompiler: () => JSON.stringify,
  }, (request, reply) => {
    const { ip } = resolutionOf(request)
    markPrivate(reply)
    if (ip === null) reply.code(500).type('text/plain; charset=utf-8').send('The client address is unknown')
    else if (prefers(request, 'json', 'text')) reply.type('application/json; charset=utf-8').send(`{"ip":"${ip}"}`)
    else reply.type('text/plain; charset=utf-8').send(ip)
  })
}
