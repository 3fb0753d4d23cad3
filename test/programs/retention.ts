// Says what an app still holds of work that has ended, and which old signals still abort.
import { Injectable, Module, Scope } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import {
  EventListener,
  PostConstruct,
  StartupModule,
  StartupService,
  type TaskContext,
} from 'nestjs-startup';
import { setTimeout } from 'node:timers/promises';
import { say } from './say.js';

let use: (signal: AbortSignal, self: object) => unknown;

@Injectable({ scope: Scope.TRANSIENT })
class Plain {
  @PostConstruct() init({ signal }: TaskContext) {
    use(signal, this);
  }
}

@Injectable({ scope: Scope.TRANSIENT })
class Listening extends Plain {
  @EventListener(Date) hear() {}
}

@Module({ imports: [StartupModule.forRoot()], providers: [Plain, Listening] })
class AppModule {}

const app = await NestFactory.createApplicationContext(AppModule, { logger: false });
async function resolve(times: number, type: typeof Plain, callback: typeof use) {
  use = callback;
  for (let count = 0; count < times; count++)
    await app
      .get(StartupService)
      .resolve(type)
      .catch(() => {});
}

const kept: Record<string, AbortSignal | undefined> = {};
await resolve(1, Plain, (signal) => signal.addEventListener('abort', () => say('listened to')));
await resolve(1, Plain, (signal) => (kept.held = signal));
await resolve(1, Plain, (signal) => (kept.combined = AbortSignal.any([signal])));
await resolve(1, Plain, (signal) => (kept.late = signal));

const [signals, failed]: WeakRef<object>[][] = [[], []];
await resolve(500, Plain, (signal) => signals.push(new WeakRef(signal)));
await resolve(2000, Plain, () => {});
await resolve(500, Listening, (_, self) => {
  failed.push(new WeakRef(self));
  throw new Error('down');
});
kept.late!.addEventListener('abort', () => say('listened to late'));
delete kept.late;

await setTimeout(10);
globalThis.gc!();
// The engine's caches may still hold the last few.
say(
  `let go: ${[signals, failed].map((refs) => refs.filter((it) => it.deref()).length < 10).join()}`,
);
await app.close();
say(`aborted: ${kept.held!.aborted}, ${kept.combined!.aborted}`);
