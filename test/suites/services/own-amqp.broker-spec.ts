import { expect, test } from '@jest/globals';
import { connect } from 'amqplib';
import { onCleanup } from '../../support/cleanup.js';
import { switchedLink } from '../../support/network.js';
import { runCommand } from '../../support/process.js';
import { runRecipe } from './background.recipes.js';
import { faultyLink } from './stores.js';

const { RABBITMQ_URL, RABBITMQ_HOME, ERL_EPMD_PORT } = process.env;

/** Other tests share the broker, so the app's connection is known by a heartbeat of its own. */
const heartbeat = 42;

function dropConnection() {
  const close = `[rabbit_networking:close_connection(It, "test") || It <- rabbit_networking:connections(), catch rabbit_networking:connection_info(It, [timeout]) == [{timeout, ${heartbeat}}]].`;
  const command = ['/usr/lib/rabbitmq/bin/rabbitmqctl', '-n', 'test@localhost', 'eval', close];
  return runCommand(command, { HOME: RABBITMQ_HOME, ERL_EPMD_PORT, LANG: 'C.UTF-8' }).exited;
}

async function channelFor(queue: string) {
  const connection = await connect(RABBITMQ_URL!);
  onCleanup(() => connection.close());
  const channel = await connection.createChannel();
  await channel.assertQueue(queue);
  return channel;
}

test('an amqplib consumer reconnects after the broker drops it, and finishes what it holds at SIGTERM', async () => {
  const queue = 'own-consumer';
  const channel = await channelFor(queue);
  const publish = (body: string) => channel.sendToQueue(queue, Buffer.from(body));
  const env = { RABBITMQ_URL: `${RABBITMQ_URL}?heartbeat=${heartbeat}`, MAIL_QUEUE: queue };
  const { program, sent } = await runRecipe('amqp', env);
  publish('a');
  await program.prints('> sent a');

  expect(await dropConnection()).toBe(0);
  await program.prints('MailConsumer.run failed, and is restarted');
  ['hold b', 'c'].forEach(publish);
  await program.prints('> holding hold b');
  program.child.kill('SIGTERM');
  await program.prints('MailConsumer.stop is still running');
  expect(await program.stop('SIGWINCH')).toBe(0);

  const left = await channel.get(queue, { noAck: true });
  expect([sent(), left && String(left.content), await channel.get(queue)]).toEqual([
    ['a', 'hold b'],
    'c',
    false,
  ]);
}, 60_000);

test('an amqplib consumer works when its broker comes late, and stops cleanly when that never comes', async () => {
  const queue = 'late-broker';
  const link = await switchedLink(RABBITMQ_URL!);
  const run = () => runRecipe('amqp', { RABBITMQ_URL: link.url, MAIL_QUEUE: queue });
  const [never, late] = await Promise.all([run(), run()]);
  for (const { program } of [never, late]) await program.prints(/is restarted.*ECONNREFUSED/);
  expect(await never.program.stop()).toBe(0);

  const channel = await channelFor(queue);
  channel.sendToQueue(queue, Buffer.from('a'));
  await link.comeUp();
  await late.program.prints('> sent a');
  expect(await late.program.stop()).toBe(0);
}, 60_000);

test('an amqplib consumer is restarted if its connection drops while it is closing the channel', async () => {
  const queue = 'dropped-while-closing';
  (await channelFor(queue)).sendToQueue(queue, Buffer.from('hold and fail'));
  const link = await faultyLink(RABBITMQ_URL!);
  const { program } = await runRecipe('amqp', { RABBITMQ_URL: link.url, MAIL_QUEUE: queue });
  await program.prints('> holding');
  link.silence();
  program.child.kill('SIGWINCH');
  await program.prints('> failing');
  link.cut();
  await program.prints(/MailConsumer.run failed, and is restarted.*cannot send/);
  expect(await program.stop()).toBe(0);
}, 60_000);
