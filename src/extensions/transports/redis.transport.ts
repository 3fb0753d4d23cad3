import { canCall } from '../../features/discovery/object.methods.js';
import { brokerAway, type TransportKind } from './transport.js';

interface Client {
  readonly status: string;
  unsubscribe(): Promise<unknown>;
  punsubscribe(): Promise<unknown>;
  disconnect(): void;
}

interface ServerRedis {
  readonly options?: { readonly wildcards?: boolean };
  readonly subClient: Client;
  readonly pubClient: Client;
}

/** Pub/sub keeps nothing for later, so every message that was sent to this replica is handled. */
export const REDIS: TransportKind = {
  name: 'Redis',
  id: 1,
  mark: 'createRedisClient',
  fits: ({ subClient, pubClient }: ServerRedis) =>
    canCall(subClient, 'unsubscribe') && canCall(pubClient, 'disconnect'),
  attach: (server: ServerRedis) => ({
    async pause() {
      const { subClient, options } = server;
      if (subClient.status === 'ready') {
        return options?.wildcards ? subClient.punsubscribe() : subClient.unsubscribe();
      }
      subClient.disconnect();
      throw brokerAway();
    },
    dropWork() {
      server.subClient.disconnect();
      server.pubClient.disconnect();
    },
  }),
};
