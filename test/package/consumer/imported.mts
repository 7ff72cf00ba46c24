import clientIp, {
  addressKind,
  createResolver,
  fastifyClientIp,
  type FastifyClientIpOptions,
  isInternal,
  optionsSchema,
} from 'fastify-client-ip'
import { doTheJob } from './job.cjs'

// @ts-expect-error the types have resolved, so a misspelt option fails
export const misspelt: FastifyClientIpOptions = { turst: 'loopback' }

await doTheJob(clientIp, {
  addressKind,
  createResolver,
  fastifyClientIp,
  isInternal,
  optionsSchema,
})
