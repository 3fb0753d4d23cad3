import { wrapMethod } from '../../engine/patch.js';
import { ignore } from '../../engine/tasks/task.result.js';
import { canCall } from '../../features/discovery/object.methods.js';
import { brokerAway, type TransportKind } from './transport.js';

interface Subscription {
  isClosed(): boolean;
  isDraining(): boolean;
  drain(): Promise<void>;
  unsubscribe(): void;
}

interface ServerNats {
  readonly natsClient: {
    readonly protocol?: { readonly connected?: boolean };
    flush(): Promise<void>;
    close(): Promise<void>;
  } | null;
  readonly subscriptions: Subscription[];
  /** Nest 11 sleeps here in `close()`, to let handlers finish. */
  waitForGracePeriod?(): Promise<void>;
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
      async pause() {
        wrapMethod(server, 'waitForGracePeriod', () => async () => {});
        // One that the broker has refused is closed already.
        const open = server.subscriptions.filter((it) => !it.isClosed() && !it.isDraining());
        if (!isAway()) return Promise.all(open.map((it) => it.drain()));
        for (const subscription of open) subscription.unsubscribe();
        throw brokerAway();
      },
      flush: () => server.natsClient?.flush(),
      dropWork: () => void server.natsClient?.close().catch(ignore),
    };
  },
};
