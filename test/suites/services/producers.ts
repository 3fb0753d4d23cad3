import { credentials, loadPackageDefinition } from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { ClientProxyFactory, MqttRecordBuilder, Transport } from '@nestjs/microservices';
import { connect } from 'amqplib';
import Bull from 'bull';
import { Queue } from 'bullmq';
import kafkajs from 'kafkajs';
import { spawn } from 'node:child_process';
import { lastValueFrom } from 'rxjs';
import { onCleanup } from '../../support/cleanup.js';
import { until } from '../../support/gates.js';

export { mockSqs } from './sqs.mock.js';

/** Sends the piece of work with this id. For a request, it resolves with the reply. */
export type Send = (id: number) => Promise<unknown>;

export function clientOptions(source: string, url: string, name: string): any {
  const { hostname: host, port } = new URL(url);
  return {
    rabbitmq: {
      transport: Transport.RMQ,
      options: { urls: [url], queue: name, queueOptions: { durable: true } },
    },
    nats: { transport: Transport.NATS, options: { servers: [url] } },
    mqtt: { transport: Transport.MQTT, options: { url } },
    redis: { transport: Transport.REDIS, options: { host, port: Number(port) } },
  }[source.split('-')[0]];
}

/** Even ids are events, and odd ones requests. */
export async function producerOf(source: string, urls: string[], name: string): Promise<Send> {
  const { hostname: host, port } = new URL(urls[0]);
  if (source === 'grpc') return grpcCaller(urls);
  if (source.startsWith('golevelup')) return amqpProducer(urls[0], name);
  if (source === 'kafka') return kafkaProducer(`${host}:${port}`, name);
  if (source.startsWith('bull')) {
    const connection = { host, port: Number(port) };
    const queue: any =
      source === 'bull' ? new Bull(name, { redis: connection }) : new Queue(name, { connection });
    onCleanup(() => queue.close());
    return (id) => queue.add('send', { id });
  }
  const client: any = ClientProxyFactory.create(clientOptions(source, urls[0], name));
  onCleanup(() => client.close());
  await client.connect();
  return (id) => {
    const data = source.startsWith('mqtt')
      ? new MqttRecordBuilder({ id }).setQoS(1).build()
      : { id };
    const sent = id % 2 ? client.send(`${name}-request`, data) : client.emit(`${name}-event`, data);
    return lastValueFrom(sent, { defaultValue: undefined });
  };
}

/** Balances over the replicas, and takes the four kinds of call in turn. */
function grpcCaller(urls: string[]): Send {
  const { work } = loadPackageDefinition(loadSync('test/fixtures/data/work.proto')) as any;
  const target = `ipv4:${urls.map((url) => new URL(url).host).join()}`;
  const client = new work.Work(target, credentials.createInsecure(), {
    'grpc.service_config': '{"loadBalancingConfig":[{"round_robin":{}}]}',
    'grpc.enable_http_proxy': 0,
  });
  onCleanup(() => client.close());
  return (id) =>
    new Promise((resolve, reject) => {
      const done = (error, reply) => (error ? reject(error) : resolve(reply));
      const read = (call) =>
        call.toArray().then(([reply]) => done(!reply && 'no reply', reply), reject);
      [
        () => client.unary({ id }, done),
        () => read(client.download({ id })),
        () => client.upload(done).end({ id }),
        () => read(client.exchange().end({ id })),
      ][Math.floor(id / 3) % 4]();
    });
}

async function amqpProducer(url: string, name: string): Promise<Send> {
  const connection = await connect(url);
  onCleanup(() => connection.close());
  const channel = await connection.createChannel();
  for (const kind of ['event', 'request']) await channel.assertQueue(`${name}-${kind}`);
  const { queue: replyTo } = await channel.assertQueue('', { exclusive: true });
  const onReply = new Map();
  await channel.consume(replyTo, (it) => onReply.get(it!.properties.correlationId)(), {
    noAck: true,
  });
  return async (id) => {
    const body = Buffer.from(JSON.stringify({ id }));
    if (id % 2 === 0) return channel.sendToQueue(`${name}-event`, body);
    channel.sendToQueue(`${name}-request`, body, { replyTo, correlationId: `${id}` });
    return new Promise((resolve) => onReply.set(`${id}`, resolve));
  };
}

async function kafkaProducer(broker: string, name: string): Promise<Send> {
  const kafka = new kafkajs.Kafka({ brokers: [broker], logLevel: 0 });
  const producer = kafka.producer({ createPartitioner: kafkajs.Partitioners.DefaultPartitioner });
  await producer.connect();
  onCleanup(() => producer.disconnect());
  const replyTopic = `${name}-request.reply`;
  const reader = spawn('kcat', [
    '-C',
    '-u',
    '-q',
    '-b',
    broker,
    '-t',
    replyTopic,
    '-o',
    'beginning',
    '-X',
    'allow.auto.create.topics=true',
  ]);
  onCleanup(() => reader.kill('SIGKILL'));
  let replies = '';
  reader.stdout.on('data', (data) => (replies += data));
  return async (id) => {
    const headers = id % 2 ? { kafka_correlationId: `${id}`, kafka_replyTopic: replyTopic } : {};
    const messages = [{ value: JSON.stringify({ id }), headers }];
    await producer.send({ topic: `${name}-${id % 2 ? 'request' : 'event'}`, messages });
    if (id % 2) await until(() => replies.includes(`{"id":${id}}`), 40_000);
  };
}

/** librdkafka's mock cluster, which kcat runs for as long as its input is open. */
export async function mockKafka() {
  const kcat = spawn('kcat', [
    '-P',
    '-t',
    'unused',
    '-b',
    '127.0.0.1:1',
    '-X',
    'test.mock.num.brokers=1',
  ]);
  onCleanup(() => kcat.kill('SIGKILL'));
  let output = '';
  kcat.stderr.on('data', (data) => (output += data));
  const address = () => /replaced with (127[\d.]+:\d+)/.exec(output)?.[1];
  await until(address);
  return {
    url: `kafka://${address()}`,
    silence: () => kcat.kill('SIGSTOP'),
    cut: () => kcat.kill('SIGKILL'),
  };
}
