// A microservice whose handler does nothing. It tells its parent its CPU time when asked.
import { Controller, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { MessagePattern } from '@nestjs/microservices';
import { StartupModule } from 'nestjs-startup';
import { decorate } from '../support.mjs';

const [variant, options] = process.argv.slice(2);

class Echo {
  echo() {
    return 1;
  }
}

const AppModule = decorate(class {}, [
  Module({
    imports: variant === 'with' ? [StartupModule.forRoot({ args: [] })] : [],
    controllers: [decorate(Echo, [Controller()], { echo: MessagePattern(variant) })],
  }),
]);

const app = await NestFactory.createMicroservice(AppModule, {
  ...JSON.parse(options),
  logger: false,
});
await app.listen();
process.on('message', () => process.send(process.cpuUsage()));
process.send('ready');
