// Runs the app on a copy of Nest other than the one that the package has loaded.
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { StartupModule } from 'nestjs-startup';
import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { say } from './say.js';

const other = ['test/nest11/package.json', 'package.json']
  .map((home) => createRequire(resolve(home))('@nestjs/core').NestFactory)
  .find((factory) => factory !== NestFactory);

@Module({ imports: [StartupModule.forRoot()] })
class AppModule {}

await other
  .createApplicationContext(AppModule, { logger: false, abortOnError: false })
  .catch((error) => say(`${error.code} ${error.message.replaceAll('\n', ' ')}`));
