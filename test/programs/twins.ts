// Launches one root module twice, at once.
import { Module } from '@nestjs/common';
import { ApplicationRunner, Environment, StartupApplication, StartupModule } from 'nestjs-startup';
import { say } from './say.js';

@Module({ imports: [StartupModule.forRoot()] })
class AppModule {
  constructor(private readonly environment: Environment) {}

  @ApplicationRunner() run() {
    say(`ran ${this.environment.getProperty('who')}`);
  }
}

const launch = async (who: string) => {
  const app = await StartupApplication.run(AppModule, {
    port: 0,
    host: '127.0.0.1',
    properties: { who },
  });
  say(`${who} is ${app.get(Environment).getProperty('who')}`);
};
await Promise.all(['a', 'b'].map(launch));
say('up');
