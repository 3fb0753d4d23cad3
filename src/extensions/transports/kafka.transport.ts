import { patch, whenSet, wrapMethod } from '../../engine/patch.js';
import { deferred, type Deferred } from '../../engine/tasks/task.result.js';
import { within } from '../../engine/time/deadline.js';
import { nextTurn } from '../../engine/time/real.timers.js';
import { TIME } from '../../engine/time/timings.js';
import { canCall } from '../../features/discovery/object.methods.js';
import { brokerAway, type TransportKind } from './transport.js';

/** What kafkajs gives to `eachMessage`. */
interface Delivery {
  readonly message: { offset: string };
  /** Stops fetching from the message's partition. */
  pause?(): unknown;
}

interface Consumer {
  readonly events: Record<'CONNECT' | 'GROUP_JOIN' | 'CRASH' | 'STOP' | 'REQUEST', string>;
  on(event: string, listener: (event: { payload: { error?: Error } }) => void): unknown;
}

interface ServerKafka {
  consumer: Consumer | null;
  handleMessage(delivery: Delivery): unknown;
}

/**
 * The consumer stays in its group until Nest closes it, because a stopped one drops commits. Each
 * partition is paused at its next message, which also holds for a consumer that has restarted.
 */
export const KAFKA: TransportKind = {
  name: 'Kafka',
  id: 6,
  mark: 'assignReplyPartition',
  fits: ({ consumer }: ServerKafka) => canCall(consumer, 'on') && canCall(consumer, 'pause'),
  attach(server: ServerKafka) {
    let joining: Deferred | undefined;
    /** Whether the broker has to answer for the consumer to leave its group, and whether it has. */
    let mustLeave = false;
    let hasAnswered = false;
    const onJoinEnded = (isMember: boolean): void => {
      mustLeave = isMember;
      joining?.resolve();
      joining = undefined;
    };
    whenSet(server, 'consumer', (consumer) => {
      if (!consumer.events) return;
      consumer.on(consumer.events.CONNECT, () => void (joining ??= deferred()));
      consumer.on(consumer.events.GROUP_JOIN, () => onJoinEnded(true));
      consumer.on(consumer.events.STOP, () => void (mustLeave = false));
      consumer.on(consumer.events.CRASH, ({ payload }) =>
        onJoinEnded(/connection/i.test(String(payload.error))),
      );
      consumer.on(consumer.events.REQUEST, () => void (hasAnswered = true));
    });
    return {
      pause: () => wrapMethod(server, 'handleMessage', () => leaveUnread),
      async close(closeNest) {
        // kafkajs cannot stop a consumer that is joining: it would join anyway, and stay.
        if (joining)
          return within(
            TIME.belowSlowWarning,
            joining.promise.then(() => nextTurn()).then(closeNest),
          );
        const needsAnswer = mustLeave;
        hasAnswered = false;
        await closeNest();
        // kafkajs hides that it could neither commit nor leave.
        if (needsAnswer && !hasAnswered) throw brokerAway();
        return undefined;
      },
    };
  },
};

/** kafkajs marks `message.offset` as read when this returns, so that is set to the one before. */
function leaveUnread(delivery: Delivery): void {
  delivery.pause?.();
  patch(delivery.message, 'offset', (offset) => String(BigInt(offset) - 1n));
}
