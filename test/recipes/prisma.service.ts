import { Injectable } from '@nestjs/common';
import { PostConstruct, PreDestroy } from 'nestjs-startup';
import { PrismaClient } from './prisma.client.js';

@Injectable()
export class PrismaService extends PrismaClient {
  @PostConstruct({ timeout: '10s', retry: 3 })
  connect() {
    return this.$connect();
  }

  @PreDestroy()
  disconnect() {
    return this.$disconnect();
  }
}
