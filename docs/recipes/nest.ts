import 'reflect-metadata'
import {
  type CanActivate,
  Controller,
  type ExecutionContext,
  Get,
  Module,
  NotFoundException,
  UseGuards,
} from '@nestjs/common'
import { NestFactory } from '@nestjs/core'
import { FastifyAdapter, type NestFastifyApplication, RouteConfig } from '@nestjs/platform-fastify'
import type { FastifyInstance, FastifyRequest } from 'fastify'
import clientIp from 'fastify-client-ip'

class InternalGuard implements CanActivate {
  canActivate(context: ExecutionContext): boolean {
    const request = context.switchToHttp().getRequest<FastifyRequest>()
    if (!request.clientIpAllowed({ allow: 'internal' })) throw new NotFoundException()
    return true
  }
}

@Controller()
class ShopController {
  @Get('products')
  products(): string {
    return 'products'
  }

  @Get('metrics')
  @RouteConfig({ internalOnly: true })
  metrics(): string {
    return 'metrics'
  }
}

@Controller('admin')
@UseGuards(InternalGuard)
class AdminController {
  @Get('users')
  users(): string {
    return 'users'
  }

  @Get('orders')
  orders(): string {
    return 'orders'
  }
}

@Module({ controllers: [ShopController, AdminController] })
export class AppModule {} // eslint-disable-line @typescript-eslint/no-extraneous-class

export async function build(): Promise<NestFastifyApplication> {
  const adapter = new FastifyAdapter()
  await adapter
    .getInstance<FastifyInstance>()
    .register(clientIp, { proxies: ['same-host'], filter: { deny: '192.0.2.0/24' } })
  return NestFactory.create<NestFastifyApplication>(AppModule, adapter, {
    logger: ['error', 'warn'],
  })
}
