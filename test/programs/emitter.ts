// A job that emits on a client which has not connected yet, and waits for none of it.
import { Inject, Injectable, Module } from '@nestjs/common';
import { ClientsModule } from '@nestjs/microservices';
import { ApplicationRunner, StartupApplication, StartupModule } from 'nestjs-startup';

const { NAME, CLIENT } = process.env;

@Injectable()
class Job {
  constructor(@Inject('EVENTS') private readonly client) {}
  @ApplicationRunner() run() {
    this.client.emit(`${NAME}-event`, { id: 0 });
  }
  onApplicationShutdown() {
    this.client.emit(`${NAME}-event`, { id: 1 });
  }
}

@Module({
  imports: [
    StartupModule.forRoot({ shutdown: { drainTimeout: '2s' } }),
    ClientsModule.register([{ name: 'EVENTS', ...JSON.parse(CLIENT!) }]),
  ],
  providers: [Job],
})
class AppModule {}

await StartupApplication.run(AppModule, { web: false });
