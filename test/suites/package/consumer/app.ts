// The app that every kind of consumer builds. It imports nothing relative, so that it suits them all.
import { Controller, Get, Inject, Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { MessagePattern, Transport } from '@nestjs/microservices';
import {
  ApplicationReadyEvent,
  ApplicationRunner,
  EventListener,
  PostConstruct,
  PreDestroy,
  SmartLifecycle,
  StartupApplication,
  StartupModule,
  type StopCallback,
} from 'nestjs-startup';

export const steps: string[] = [];

@Injectable()
class Database {
  @PostConstruct() async connect() {
    await new Promise((resolve) => setTimeout(resolve, 5));
    steps.push('connect');
  }
  @PreDestroy() disconnect() {
    steps.push('disconnect');
  }
}

@Controller()
@SmartLifecycle({ intake: true })
export class Api {
  constructor(@Inject(Database) readonly database: Database) {}
  @Get() get() {
    return 'hello';
  }
  @MessagePattern('hello') hello() {
    return 'hello';
  }
  @PostConstruct() prepare() {
    steps.push('prepare');
  }
  @ApplicationRunner() seed() {
    steps.push('seed');
  }
  start() {
    steps.push('start');
  }
  stop(done: StopCallback) {
    steps.push('stop');
    done();
  }
  @EventListener(ApplicationReadyEvent) ready() {
    steps.push('ready');
  }
  onApplicationShutdown() {
    console.log(steps.join());
  }
}

@Module({ imports: [StartupModule.forRoot()], controllers: [Api], providers: [Database] })
export class AppModule {}

export async function main(kind: string, port: number) {
  const [host, nest] = ['127.0.0.1', { logger: false as const }];
  if (kind === 'tcp') {
    const options = { ...nest, transport: Transport.TCP, options: { host, port } };
    await (await NestFactory.createMicroservice(AppModule, options)).enableShutdownHooks().listen();
  } else {
    await StartupApplication.run(AppModule, { web: kind === 'http', host, port, nest });
  }
  console.log('up');
}

if (process.env.KIND) void main(process.env.KIND, Number(process.env.PORT));
