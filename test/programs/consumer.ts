// Takes work from SOURCE at URL, under the name NAME, as an app with no recipe would.
// MODE is launcher, hybrid or standalone. RUNNER makes a runner wait for SIGWINCH, and then maybe fail.
// BARE leaves the module out.
import { Controller, Inject, Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import {
  Ctx,
  EventPattern,
  GrpcMethod,
  GrpcStreamCall,
  GrpcStreamMethod,
  MessagePattern,
  Payload,
  Transport,
} from '@nestjs/microservices';
import { ApplicationRunner, StartupApplication, StartupModule } from 'nestjs-startup';
import { once } from 'node:events';
import { setTimeout } from 'node:timers/promises';
import { concatMap, from, last } from 'rxjs';
import { say } from './say.js';

const { SOURCE, NAME, MODE, RUNNER, HANG, OPTIONS } = process.env as Record<string, string>;
const url = process.env.URL!;
const { host, hostname, port } = new URL(url);
const connection = { host: hostname, port: Number(port) };

let server: any;
let isTakingWork = () => {
  try {
    return Boolean(SOURCE === 'grpc' ? server.serverInstance.grpcClient : server.unwrap());
  } catch (error) {
    return !String(error).includes('Not initialized');
  }
};

/** Nest reports some transports as listening before the broker has their subscriptions. */
async function subscribed() {
  if (SOURCE === 'nats') await server.unwrap().flush();
  if (SOURCE === 'redis') await server.unwrap()[1].ping();
  if (SOURCE.startsWith('mqtt')) await server.unwrap().unsubscribeAsync('round-trip');
}

let isOpen = true;
async function work(id: number) {
  say(`took ${id}`);
  await (HANG ? new Promise(() => {}) : setTimeout(50 + ((id * 37) % 150)));
  say(`${isOpen ? 'done' : 'FAILED'} ${id}`);
  return { id };
}

@Injectable()
class Database {
  @ApplicationRunner() async migrate() {
    if (!RUNNER) return;
    const released = once(process, 'SIGWINCH');
    say('migrating');
    await released;
    if (isTakingWork()) say('taking work');
    if (RUNNER === 'fails') throw new Error('no such table');
    say('migrated');
  }
  onModuleDestroy() {
    isOpen = false;
  }
}

const topic = (kind: string) => `${SOURCE === 'mqtt-shared' ? '$share/g/' : ''}${NAME}-${kind}`;

@Controller()
class Messages {
  @MessagePattern(topic('request')) request(@Payload() data, @Ctx() context) {
    return this.event(data, context);
  }
  @EventPattern(topic('event')) async event(@Payload() { id }, @Ctx() context) {
    const result = await work(id);
    if (SOURCE === 'rabbitmq-ack') context.getChannelRef().ack(context.getMessage());
    return result;
  }
}

@Controller()
class Work {
  @GrpcMethod('Work') unary({ id }) {
    return work(id);
  }
  @GrpcMethod('Work') download({ id }) {
    return from(work(id));
  }
  @GrpcStreamMethod('Work') upload(items) {
    return items.pipe(
      concatMap(({ id }) => work(id)),
      last(),
    );
  }
  @GrpcStreamCall('Work') exchange(call) {
    call.on('data', ({ id }) => void work(id).then((item) => (call.write(item), call.end())));
  }
}

const rabbitmq = { urls: [url], queue: NAME, queueOptions: { durable: true } };
const mqtt = { url, subscribeOptions: { qos: 1 } };
const [transport, options] =
  {
    rabbitmq: [Transport.RMQ, rabbitmq],
    'rabbitmq-ack': [Transport.RMQ, { ...rabbitmq, noAck: false }],
    nats: [Transport.NATS, { servers: [url], queue: NAME }],
    'mqtt-shared': [Transport.MQTT, mqtt],
    'mqtt-persistent': [Transport.MQTT, { ...mqtt, clean: false, clientId: NAME }],
    redis: [Transport.REDIS, connection],
    grpc: [Transport.GRPC, { url: host, package: 'work', protoPath: 'test/data/work.proto' }],
    kafka: [
      Transport.KAFKA,
      {
        client: { brokers: [host] },
        consumer: {
          groupId: NAME,
          maxWaitTimeInMs: 100,
          sessionTimeout: 4000,
          heartbeatInterval: 500,
        },
        subscribe: { fromBeginning: true },
        run: { partitionsConsumedConcurrently: 8 },
      },
    ],
  }[SOURCE] ?? [];
const microservice: any = options && { transport, options };

const imports: any[] = process.env.BARE ? [] : [StartupModule.forRoot(JSON.parse(OPTIONS ?? '{}'))];
const providers: any[] = [Database];

if (SOURCE === 'bullmq') {
  const { BullModule, Processor, WorkerHost } = await import('@nestjs/bullmq');
  @Processor(NAME, { concurrency: 20 })
  class Jobs extends WorkerHost {
    onModuleInit() {
      isTakingWork = () => this.worker.isRunning();
    }
    process({ data }) {
      return work(data.id);
    }
  }
  imports.push(BullModule.forRoot({ connection }), BullModule.registerQueue({ name: NAME }));
  providers.push(Jobs);
}

if (SOURCE === 'bull') {
  const { BullModule, InjectQueue, Process, Processor } = await import('@nestjs/bull');
  @Processor(NAME)
  class Jobs {
    constructor(@InjectQueue(NAME) queue) {
      isTakingWork = () => Object.keys(queue.processing).length > 0;
    }
    @Process({ name: 'send', concurrency: 20 }) send({ data }) {
      return work(data.id);
    }
  }
  imports.push(BullModule.forRoot({ redis: connection }), BullModule.registerQueue({ name: NAME }));
  providers.push(Jobs);
}

if (SOURCE.startsWith('golevelup')) {
  const { AmqpConnection, RabbitMQModule, RabbitRPC, RabbitSubscribe } = await import(
    SOURCE === 'golevelup' ? '@golevelup/nestjs-rabbitmq' : SOURCE
  );
  const from = (queue: string) => ({ exchange: '', queue });
  class Inbox {
    constructor(@Inject(AmqpConnection) amqp) {
      isTakingWork = () => amqp.consumerTags.length > 0;
    }
    @RabbitSubscribe(from(topic('event'))) async event({ id }) {
      await work(id);
    }
    @RabbitRPC({ ...from(topic('request')), routingKey: topic('request') }) request({ id }) {
      return work(id);
    }
  }
  imports.push(RabbitMQModule.forRoot({ uri: url }));
  providers.push(Inbox);
}

if (SOURCE === 'sqs') {
  const { SqsMessageHandler, SqsModule, SqsService } = await import('@ssut/nestjs-sqs');
  const { SQSClient } = await import('@aws-sdk/client-sqs');
  const credentials = { accessKeyId: 'dummy', secretAccessKey: 'dummy' };
  const sqs = new SQSClient({ endpoint: url, region: 'local-1', credentials });
  class Inbox {
    constructor(@Inject(SqsService) service) {
      isTakingWork = () => service.consumers.get(NAME).instance.status.isRunning;
    }
    @SqsMessageHandler(NAME) async take(message) {
      await work(Number(message.Body));
      return message;
    }
  }
  imports.push(
    SqsModule.register({
      consumers: [{ name: NAME, queueUrl: `${url}/0/${NAME}`, sqs, batchSize: 10 }],
    }),
  );
  providers.push(Inbox);
}

if (SOURCE === 'schedule') {
  const { Cron, Interval, ScheduleModule } = await import('@nestjs/schedule');
  let count = 0;
  @Injectable()
  class Jobs {
    @Cron('* * * * * *') cron() {
      return work(count++);
    }
    @Interval(1000 / Number(process.env.RATE)) interval() {
      return work(count++);
    }
  }
  imports.push(ScheduleModule.forRoot());
  providers.push(Jobs);
}

@Module({ imports, providers, controllers: [SOURCE === 'grpc' ? Work : Messages] })
class AppModule {}

async function configure(app) {
  if (microservice) server = app.connectMicroservice(microservice);
  if (MODE === 'hybrid' || process.env.EARLY) await app.startAllMicroservices();
  if (process.env.EARLY) await subscribed();
}
if (MODE === 'launcher') {
  await StartupApplication.run(AppModule, {
    web: !process.env.WORKER,
    port: 0,
    host: '127.0.0.1',
    configure,
  });
} else if (MODE === 'hybrid') {
  const app = (await NestFactory.create(AppModule)).enableShutdownHooks();
  await configure(app);
  await app.listen(0, '127.0.0.1');
} else if (microservice) {
  server = await NestFactory.createMicroservice(AppModule, microservice);
  await server.enableShutdownHooks().listen();
} else {
  (await NestFactory.createApplicationContext(AppModule)).enableShutdownHooks();
}
await subscribed();
say('ready');
