// Its one request sends the process SIGTERM, and says a little later whether its provider is open.
import { Controller, Get, Module } from '@nestjs/common';
import { StartupApplication, StartupModule } from 'nestjs-startup';
import { setTimeout } from 'node:timers/promises';

@Controller()
class Api {
  private state = 'open';

  @Get() async get() {
    process.kill(process.pid, 'SIGTERM');
    await setTimeout(1500);
    return this.state;
  }

  onModuleDestroy() {
    console.log((this.state = 'closed'));
  }
}

@Module({ imports: [StartupModule.forRoot()], controllers: [Api] })
class AppModule {}

void StartupApplication.run(AppModule, { host: '127.0.0.1', nest: { logger: false } }).then(() =>
  console.log('up'),
);
