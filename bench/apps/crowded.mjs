// Holds `count` pieces of work of one kind. Their ends are spread over the 2 s after SIGTERM.
// Its last message gives the processor time and the wall time of its stop.
import { Controller, Get, Module, Sse } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { MessagePattern, Transport } from '@nestjs/microservices';
import { WsAdapter } from '@nestjs/platform-ws';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import { NEVER, startWith, takeUntil } from 'rxjs';
import { decorate } from '../support.mjs';

const [kind, setUp, given, redisPort] = process.argv.slice(2);
const count = Number(given);
const ours = setUp === 'nestjs-startup' && (await import('nestjs-startup'));

const waiting = [];
function arrive(end = () => {}) {
  if (waiting.push(end) === count) process.send('all in');
}
const work = () => new Promise((resolve) => arrive(() => resolve('ok')));

let cpu, beganAt;
process.once('SIGTERM', () => {
  [cpu, beganAt] = [process.cpuUsage(), performance.now()];
  const spread = kind.includes('streams') ? [] : waiting;
  spread.forEach((end, index) => setTimeout(() => end(), 200 + (index * 2000) / count));
  // Every set-up is measured until its work has ended, whether or not it waits for that itself.
  const worked = new Promise((resolve) => setTimeout(resolve, spread.length > 0 ? 2200 : 0));
  void Promise.all([app.close(), worked]).then(() => {
    const { user, system } = process.cpuUsage(cpu);
    process.send({ cpu: (user + system) / 1000, wall: performance.now() - beganAt }, () =>
      process.exit(),
    );
  });
});

class Api {
  request() {
    return work();
  }
  message() {
    return work();
  }
  events() {
    arrive();
    const events = NEVER.pipe(startWith({ data: 'hello' }));
    if (kind !== 'streams on closing$' || !ours) return events;
    return events.pipe(takeUntil(app.get(ours.StartupService).closing$));
  }
}
class Chat {
  async say() {
    return { event: 'said', data: await work() };
  }
}
const routes = { request: Get(), events: Sse('events'), message: MessagePattern('work') };
const controllers = [decorate(Api, [Controller()], routes)];
const providers = [];
const shutdown = { endEventStreams: kind === 'event streams' };
const imports = ours ? [ours.StartupModule.forRoot({ shutdown })] : [];

if (kind === 'gateway messages')
  providers.push(decorate(Chat, [WebSocketGateway()], { say: SubscribeMessage('say') }));
const bullmq = kind === 'jobs' && (await import('@nestjs/bullmq'));
const name = `jobs-${process.pid}`;
if (bullmq) {
  const connection = { host: '127.0.0.1', port: Number(redisPort) };
  const processors = [{ callback: work, concurrency: count }];
  imports.push(bullmq.BullModule.registerQueue({ name, connection, processors }));
}

const AppModule = decorate(class {}, [Module({ imports, controllers, providers })]);
// Bare Nest would wait for an endless stream for ever.
const forceCloseConnections = !ours && kind.includes('streams');
const app = await NestFactory.create(AppModule, { logger: false, forceCloseConnections });
app.useWebSocketAdapter(new WsAdapter(app));
const tcp = {
  transport: Transport.TCP,
  options: { host: '127.0.0.1', port: 0, maxConcurrentMessages: 0 },
};
const microservice = kind === 'TCP messages' && app.connectMicroservice(tcp);
await app.startAllMicroservices();
await app.listen(0, '127.0.0.1');
process.send((microservice ? microservice.unwrap() : app.getHttpServer()).address().port);

const all = Array.from({ length: count });
if (bullmq) await app.get(bullmq.getQueueToken(name)).addBulk(all.map(() => ({ name: 'work' })));
if (kind === 'tracked work')
  for (const _ of all) void (ours ? app.get(ours.StartupService).track('work', work) : work());
