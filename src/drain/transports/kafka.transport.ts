import { canCall } from '../../discovery/object.methods.js';
import type { TransportKind } from './transport.js';

interface ServerKafka {
  readonly consumer: { stop(): Promise<void> } | null;
}

export const KAFKA: TransportKind = {
  name: 'Kafka',
  id: 6,
  mark: 'assignReplyPartition',
  fits: ({ consumer }: ServerKafka) => canCall(consumer, 'stop'),
  attach: (server: ServerKafka) => ({
    /** Finishes the message in hand, commits its offset and leaves the group. */
    stopTaking: () => server.consumer?.stop(),
  }),
};
