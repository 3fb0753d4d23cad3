import { Command, CommandRunner } from 'nest-commander';
import { CommandTestFactory } from 'nest-commander-testing';
import { StartupModule } from 'nestjs-startup';
import { say } from './say.js';

@Command({ name: 'hello' })
class Hello extends CommandRunner {
  async run() {
    say('hello');
  }
}

const metadata = { imports: [StartupModule.forRoot()], providers: [Hello] };
const module = await CommandTestFactory.createTestingCommand(metadata).compile();
await CommandTestFactory.run(module, ['hello']);
await CommandTestFactory.run(module, ['hello']);
