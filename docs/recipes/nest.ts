import 'reflect-metadata'
import {
  applyDecorators,
  type CanActivate,
  Controller,
  type ExecutionContext,
  Get,
  Module,
  NotFoundException,
  SetMetadata,
  UseGuards,
} from '@nestjs/common'
import { APP_GUARD, NestFactory, Reflector } from '@nestjs/core'
import { FastifyAdapter, type NestFastifyApplication } from '@nestjs/platform-fastify'
import { ThrottlerGuard, ThrottlerModule } from '@nestjs/throttler'
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import clientIp, { internalOnly } from 'fastify-client-ip'

const INTERNAL_ONLY = Symbol('internal only')

class InternalGuard implements CanActivate {
  private readonly reflector = new Reflector()

  canActivate(context: ExecutionContext): boolean | Promise<boolean> {
    const targets = [context.getHandler(), context.getClass()]
    if (!this.reflector.getAllAndOverride<boolean>(INTERNAL_ONLY, targets)) return true

    const request = context.switchToHttp().getRequest<FastifyRequest>()
    const reply = context.switchToHttp().getResponse<FastifyReply>()
    // The hook logs and answers a refusal itself, and then does not call back.
    return new Promise((resolve) => {
      internalOnly.call(request.server, request, reply, () => resolve(true))
    })
  }
}

/** For a method or a controller. `UseGuards` keeps it shut even without the global guard below. */
export const InternalOnly = (): MethodDecorator & ClassDecorator =>
  applyDecorators(SetMetadata(INTERNAL_ONLY, true), UseGuards(InternalGuard))

@Controller()
class ShopController {
  @Get('products')
  products(): string {
    return 'products'
  }

  @Get('metrics')
  @InternalOnly()
  metrics(): string {
    return 'metrics'
  }
}

@Controller('admin')
@InternalOnly()
class AdminController {
  @Get('users')
  users(): string {
    return 'users'
  }
}

@Module({
  imports: [ThrottlerModule.forRoot([{ ttl: 60_000, limit: 10 }])],
  controllers: [ShopController, AdminController],
  providers: [
    // It comes first, or another guard's headers or 401 would show a stranger that the route exists.
    { provide: APP_GUARD, useClass: InternalGuard },
    { provide: APP_GUARD, useClass: ThrottlerGuard },
  ],
})
export class AppModule {} // eslint-disable-line @typescript-eslint/no-extraneous-class

export async function build(options = {}): Promise<NestFastifyApplication> {
  // The plugin writes to Fastify's log, which Nest leaves off.
  const adapter = new FastifyAdapter({ logger: { level: 'warn' }, ...options })
  await adapter.getInstance<FastifyInstance>().register(clientIp, {
    proxies: ['same-host'],
    override: true,
    rewriteHeaders: true,
    filter: { deny: '192.0.2.0/24' },
    // This is what Nest throws for a missing route, so your exception filters treat both alike.
    onRefused: (request) => {
      throw new NotFoundException(`Cannot ${request.method} ${request.originalUrl}`)
    },
  })
  return NestFactory.create<NestFastifyApplication>(AppModule, adapter, {
    logger: ['error', 'warn'],
  })
}
