// eslint-disable-next-line @typescript-eslint/no-require-imports -- this is what is being tested
import clientIp = require('fastify-client-ip')
import { doTheJob } from './job.cjs'

// @ts-expect-error the types have resolved, so a misspelt option fails
export const misspelt: clientIp.FastifyClientIpOptions = { turst: 'loopback' }

void doTheJob(clientIp, clientIp)
