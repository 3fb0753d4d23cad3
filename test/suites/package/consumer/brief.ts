// Boots and ends.
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { StartupModule } from 'nestjs-startup';

@Module({ imports: [StartupModule.forRoot()] })
class AppModule {}

void NestFactory.createApplicationContext(AppModule, { logger: false }).then((app) => app.close());
