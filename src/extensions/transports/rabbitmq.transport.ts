import { whenSet, wrapMethod } from '../../engine/patch.js';
import { ignore } from '../../engine/tasks/task.result.js';
import { canCall } from '../../features/discovery/object.methods.js';
import { brokerAway, TRANSFER, type TransportKind } from './transport.js';

/** Of amqplib. */
interface Channel {
  readonly consumers: Map<string, unknown>;
  cancel(tag: string): Promise<unknown>;
}

interface ServerRmq {
  /** Of amqp-connection-manager. `_channel` is unset while the broker is away. */
  channel?: { _channel?: Channel; sendToQueue(...args: unknown[]): Promise<unknown> } | null;
  server?: { connection?: { connection?: { stream?: { destroy(error: Error): void } } } } | null;
  setupChannel(): unknown;
}

export const RABBITMQ: TransportKind = {
  name: 'RabbitMQ',
  id: 5,
  mark: 'setupChannel',
  fits: ({ channel }: ServerRmq) =>
    canCall(channel, 'sendToQueue') && channel!._channel?.consumers instanceof Map,
  attach(server: ServerRmq, work) {
    // Nest 11 neither waits for a reply to be confirmed nor handles its failure.
    whenSet(server, 'channel', (channel) =>
      wrapMethod(channel, 'sendToQueue', (send) => (...args) => {
        const confirmed = send(...args);
        void confirmed.catch(ignore).then(work.begin(TRANSFER));
        return confirmed;
      }),
    );
    let drop = ignore;
    return {
      async pause() {
        wrapMethod(server, 'setupChannel', () => ignore); // It would consume after a reconnection.
        const stream = server.server?.connection?.connection?.stream;
        drop = () => stream?.destroy(new Error('The drain timed out.'));
        const channel = server.channel?._channel;
        if (!channel) throw brokerAway();
        // Messages that are on the wire arrive before the broker's answer.
        await Promise.all([...channel.consumers.keys()].map((tag) => channel.cancel(tag)));
      },
      // The broker takes back what has not been acknowledged.
      dropWork: () => drop(),
    };
  },
};
