/** One handler in a chain. `test/fixtures/programs/crossing.ts` carries it out. */
export interface Step {
  readonly id: string;
  readonly via: 'http' | 'gateway' | 'message' | 'job' | 'timer';
  /** Whether the step before it waits for its result. */
  readonly isAwaited: boolean;
  readonly interceptor: 'none' | 'passes' | 'times out';
  /** Where it stands when SIGTERM comes: before or after it has called the next step. */
  signalPoint?: 'before' | 'after';
  readonly ms: number;
  readonly broadcasts: boolean;
  readonly throws: boolean;
  /** Whether it calls a provider and does not wait for that. */
  readonly leavesCall: boolean;
  readonly next?: Step;
}

const TIER = { http: 1, gateway: 1, message: 2, job: 3, timer: 3 };

/** The app and its work for one seed. */
export function planOf(seed: number) {
  let state = Math.imul(seed, 0x9e3779b1) >>> 0;
  const below = (limit: number) => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return Math.floor((state / 2 ** 32) * limit);
  };
  const oneOf = <const T>(...choices: T[]) => choices[below(choices.length)];
  const chance = (percent: number) => below(100) < percent;

  /** `tier` is the earliest tier that has a handler waiting for this step. */
  function stepOf(id: string, via: Step['via'], isAwaited: boolean, tier: number): Step {
    const canIntercept = TIER[via] < 3;
    const interceptor = canIntercept ? oneOf('none', 'none', 'passes', 'times out') : 'none';
    const held = isAwaited && interceptor !== 'times out' ? Math.min(tier, TIER[via]) : TIER[via];
    const callee = oneOf('message', 'job', 'timer');
    // What has been paused already can only be left for another replica, which needs a queue.
    const canAwait = TIER[callee] > held;
    const hasNext = id.length < 4 && chance(75) && (canAwait || callee === 'job');
    const awaitsNext = canAwait && (callee !== 'job' || chance(75));
    return {
      id,
      via,
      isAwaited,
      interceptor,
      ms: oneOf(0, 5, 40, 150),
      broadcasts: chance(30),
      throws: chance(15),
      leavesCall: chance(25),
      next: hasNext ? stepOf(`${id}+`, callee, awaitsNext, held) : undefined,
    };
  }

  const app = {
    adapter: oneOf('express', 'fastify'),
    gateway: oneOf('socket.io', 'ws'),
    broker: oneOf('rabbitmq', 'nats', 'redis', 'mqtt'),
    queue: oneOf('bullmq', 'bull'),
    closesDatabaseIn: oneOf('onModuleDestroy', 'onApplicationShutdown', 'onApplicationShutdown'),
  };
  const awaitCalls = chance(70);
  const chains = 'abcdef'.split('', 2 + below(5)).map((id) => {
    const first = stepOf(id, oneOf('http', 'http', 'gateway', 'message', 'job', 'timer'), true, 3);
    oneOf(...stepsOf(first)).signalPoint = oneOf('before', 'before', 'after');
    return { first, clientLeaves: TIER[first.via] === 1 && chance(30) };
  });
  // In every second app, a poller in `intakeHooks` takes the timer's steps.
  return { app: { ...app, awaitCalls, usesPoller: seed % 2 === 0 }, chains };
}

export function stepsOf(step: Step | undefined): Step[] {
  return step ? [step, ...stepsOf(step.next)] : [];
}
