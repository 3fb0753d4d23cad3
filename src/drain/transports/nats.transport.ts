import { canCall } from '../../discovery/object.methods.js';
import { brokerAway, ignore, type TransportKind } from './transport.js';

interface ServerNats {
  readonly natsClient: {
    readonly protocol?: { readonly connected?: boolean };
    flush(): Promise<void>;
    close(): Promise<void>;
  } | null;
  readonly subscriptions: Array<{ drain(): Promise<void>; unsubscribe(): void }>;
}

export const NATS: TransportKind = {
  name: 'NATS',
  id: 2,
  mark: 'createNatsClient',
  fits: ({ natsClient, subscriptions }: ServerNats) =>
    canCall(natsClient, 'flush') && Array.isArray(subscriptions),
  attach(server: ServerNats) {
    const isAway = (): boolean => server.natsClient?.protocol?.connected === false;
    return {
      async stopTaking() {
        if (!isAway()) return Promise.all(server.subscriptions.map((it) => it.drain()));
        for (const subscription of server.subscriptions) subscription.unsubscribe();
        throw brokerAway();
      },
      deliver: () => server.natsClient?.flush(),
      // Nest 11's own close() would wait out its grace period first.
      close: () => server.natsClient?.close(),
      cut: () => void server.natsClient?.close().catch(ignore),
    };
  },
};
