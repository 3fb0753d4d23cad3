// Run under Node's permission model. It keeps the process alive until the leak warning is due.
import 'reflect-metadata';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { StartupModule } from 'nestjs-startup';
import { findLeaks } from 'nestjs-startup/testing';

class Poller {
  timer = setInterval(() => {}, 1000);
}
class AppModule {}
Module({ imports: [StartupModule.forRoot()], providers: [Poller] })(AppModule);

function warn(line) {
  console.log(line);
  if (/keeps the process alive|extension/.test(line)) process.exit();
}
const logger = { log() {}, warn, error: warn };
const app = await NestFactory.createApplicationContext(AppModule, { logger });
await app.close();
await findLeaks(app).catch((error) => console.log(error.message));
