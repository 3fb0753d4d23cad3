// An app with HTTP, a gateway, a broker, a queue, a timer and a poller, whose handlers call each other.
// APP chooses the libraries, and each handler is sent its step: see `test/services/crossing.plan.ts`.
// BARE leaves the module out.
import { Body, Controller, Injectable, Module, Post, UseInterceptors } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ClientsModule, MessagePattern } from '@nestjs/microservices';
import { Interval, ScheduleModule } from '@nestjs/schedule';
import { SubscribeMessage, WebSocketGateway, WebSocketServer } from '@nestjs/websockets';
import { Redis } from 'ioredis';
import { EventEmitter, once } from 'node:events';
import { setTimeout } from 'node:timers/promises';
import { lastValueFrom, timeout } from 'rxjs';
import { say } from './say.js';

const { NAME, BARE, REDIS_URL } = process.env as Record<string, string>;
const { adapter, gateway, queue, closesDatabaseIn, awaitCalls, usesPoller, microservice } =
  JSON.parse(process.env.APP!);
const connection = { host: '127.0.0.1', port: Number(new URL(REDIS_URL).port) };

const signalled = once(process, 'SIGTERM');
const redis = new Redis(connection);
const outcomes = new EventEmitter();
const due: any[] = [];
const outbox: any[] = [];

async function use(id: string, resource: () => unknown) {
  try {
    await resource();
  } catch (error) {
    say(`CLOSED ${id} ${String(error)}`);
    throw error;
  }
}

async function call(step) {
  if (step.via === 'message') return lastValueFrom(app.get('BROKER').send(NAME, step));
  const outcome = step.isAwaited && once(outcomes, step.id);
  if (step.via === 'timer') (usesPoller ? outbox : due).push(step);
  else await use(step.id, () => app.get(Queues.getQueueToken(NAME)).add('step', step));
  say(`queued ${step.id}`);
  return outcome;
}

async function perform(step) {
  const { id, signalPoint, next } = step;
  const awaitSignal = () => (say(`waiting ${id}`), signalled);
  say(`began ${id}`);
  if (signalPoint === 'before') await awaitSignal();
  await setTimeout(step.ms);
  await use(id, () => redis.ping());
  // A step that throws or times out is part of the plan.
  if (next) await call(next).catch(() => {});
  if (signalPoint === 'after') await awaitSignal();
  await use(id, () => redis.ping());
  if (step.broadcasts) await use(id, () => app.get(Gateway).broadcast(id));
  if (step.leavesCall && awaitCalls)
    app
      .get(Audit)
      .write(`${id}!`)
      .catch(() => {});
  say(`ended ${id}`);
  if (step.throws) throw new Error('as planned');
  return id;
}

/** A listener that uses its job, and then tells the caller. */
async function record(job) {
  await setTimeout(10);
  await use(job.data.id, () => job.getState());
  say(`recorded ${job.data.id}`);
  outcomes.emit(job.data.id);
}

class Audit {
  async write(id: string) {
    say(`began ${id}`);
    await setTimeout(60);
    await use(id, () => redis.ping());
    say(`ended ${id}`);
  }
}

const intercepted = UseInterceptors({
  intercept(context, handler) {
    const [first, second] = context.getArgs();
    const { interceptor } = { http: first.body, ws: second, rpc: first }[context.getType()];
    return interceptor === 'times out' ? handler.handle().pipe(timeout(20)) : handler.handle();
  },
});

@Controller()
class Handlers {
  @Post('none') plain(@Body() step) {
    return perform(step);
  }
  @Post('intercepted') @intercepted request(@Body() step) {
    return perform(step);
  }
  /** Begins a chain that has no client. */
  @Post('begin') begin(@Body() step) {
    call(step).catch(() => {});
  }
  @MessagePattern(NAME) @intercepted message(step) {
    return perform(step);
  }
}

@WebSocketGateway()
class Gateway {
  @WebSocketServer() server: any;
  @SubscribeMessage('none') async plain(_, step) {
    return { event: 'answered', data: await perform(step) };
  }
  @SubscribeMessage('intercepted') @intercepted message(client, step) {
    return this.plain(client, step);
  }
  broadcast(id: string) {
    if (gateway === 'socket.io') return this.server.emit('heard', id);
    for (const it of this.server.clients) it.send(JSON.stringify({ event: 'heard', data: id }));
  }
}

function runAll(steps: any[]) {
  const run = (step) => perform(step).finally(() => outcomes.emit(step.id));
  return Promise.allSettled(steps.splice(0).map(run));
}

@Injectable()
class Timer {
  @Interval(20) async tick() {
    await runAll(due);
  }
}

/** Starts and stops in Nest's hooks, as most libraries' pollers do. */
class Poller {
  private readonly running = new Set<Promise<unknown>>();
  private timer: NodeJS.Timeout | undefined;
  onApplicationBootstrap() {
    this.timer = setInterval(() => this.running.add(runAll(outbox)), 20);
  }
  async onApplicationShutdown() {
    clearInterval(this.timer);
    await Promise.all(this.running);
  }
}
const intakeHooks = ['Poller.onApplicationBootstrap', 'Poller.onApplicationShutdown'];

const Queues: any = await import(`@nestjs/${queue}`);
const isBull = queue === 'bull';
const onOutcome = (event: string) =>
  isBull ? Queues.OnQueueEvent(event) : Queues.OnWorkerEvent(event);

@Queues.Processor(NAME, isBull ? undefined : { concurrency: 30 })
class Jobs extends (Queues.WorkerHost ?? Object) {
  @(isBull ? Queues.Process({ name: 'step', concurrency: 30 }) : () => {}) process({ data }) {
    return perform(data);
  }
  @onOutcome('completed') completed(job) {
    return record(job);
  }
  @onOutcome('failed') failed(job) {
    return record(job);
  }
}

@Module({
  imports: [
    ...(BARE
      ? []
      : [
          (await import('nestjs-startup')).StartupModule.forRoot({
            intakeHooks,
            shutdown: { awaitCalls },
          }),
        ]),
    ScheduleModule.forRoot(),
    ClientsModule.register([{ name: 'BROKER', ...microservice }]),
    Queues.BullModule.forRoot({ connection, redis: connection }),
    Queues.BullModule.registerQueue({ name: NAME }),
  ],
  controllers: [Handlers],
  providers: [
    Audit,
    Gateway,
    Timer,
    Poller,
    Jobs,
    { provide: 'DATABASE', useValue: { [closesDatabaseIn]: () => redis.quit() } },
  ],
})
class AppModule {}

async function socketAdapter() {
  if (gateway === 'ws') return new (await import('@nestjs/platform-ws')).WsAdapter(app);
  const { IoAdapter } = await import('@nestjs/platform-socket.io');
  const { createAdapter } = await import('@socket.io/redis-adapter');
  const [publisher, subscriber] = [redis.duplicate(), redis.duplicate()];
  return new (class extends IoAdapter {
    override createIOServer(port, options) {
      const clustered = createAdapter(publisher, subscriber, { key: NAME });
      return super.createIOServer(port, options).adapter(clustered);
    }
    override async close(server) {
      await super.close(server);
      await Promise.all([publisher.quit(), subscriber.quit()]);
    }
  })(app);
}

const fastify = adapter === 'fastify' && (await import('@nestjs/platform-fastify'));
const app: any = await (fastify
  ? NestFactory.create(AppModule, new fastify.FastifyAdapter())
  : NestFactory.create(AppModule));
app.enableShutdownHooks().useWebSocketAdapter(await socketAdapter());
app.connectMicroservice(microservice);
await app.startAllMicroservices();
await app.listen(0, '127.0.0.1');
await app.get('BROKER').connect();
say(`ready ${app.getHttpServer().address().port}`);
