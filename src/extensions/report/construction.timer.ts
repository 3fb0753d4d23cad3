import { performance } from 'node:perf_hooks';
import { types } from 'node:util';
import type { Construction } from '../../application/extension.js';
import { redact, showDuration } from '../../engine/errors/error.text.js';
import { ignore } from '../../engine/tasks/task.result.js';
import { clearInterval, setImmediate, setInterval } from '../../engine/time/real.timers.js';
import { TIME } from '../../engine/time/timings.js';
import {
  describeCall,
  providerName,
  tokenName,
  type Wrapper,
} from '../../nest/instance.wrapper.js';
import { logger } from '../../nest/startup.logger.js';
import type { BootTimeline } from './boot.timeline.js';

/** How often the timer checks whether something is holding the thread. */
const HEARTBEAT_MS = 250;

/** Modules whose providers the app can do nothing about. */
const NESTS_OWN = ['InternalCoreModule', 'DiscoveryModule'];

/** Times constructors and factories, and names one that blocked the thread, which no timer can. */
export class ConstructionTimer {
  private freeAt = performance.now();
  private readonly heartbeat = setInterval(
    () => (this.freeAt = performance.now()),
    HEARTBEAT_MS,
  ).unref();
  /** The factories that have ended in the turn of a long block. One of them caused it. */
  private block: { endedAt: number; suspects: string[] } | undefined;

  constructor(
    private readonly boot: BootTimeline,
    private readonly ownModule: unknown,
  ) {}

  time({ wrapper, startMs, instance }: Construction): Promise<void> | void {
    const blockedMs = performance.now() - startMs;
    if (blockedMs >= TIME.slow) {
      this.freeAt = performance.now();
      warn(describeCall(wrapper), blockedMs);
    }
    if (!wrapper.inject) return this.record(wrapper, startMs, blockedMs);
    // One that ends before the next tick has waited only for the construction of others.
    let hasWaited = false;
    process.nextTick(() => (hasWaited = true));
    return instance.catch(ignore).then(() => {
      const isAsync = hasWaited || types.isAsyncFunction(wrapper.metatype);
      const laterMs = isAsync ? this.blockedBefore(wrapper, startMs) : 0;
      this.record(wrapper, startMs, hasWaited ? performance.now() - startMs : blockedMs + laterMs);
    });
  }

  stop(): void {
    clearInterval(this.heartbeat);
  }

  /** How long the thread had been blocked when an async factory ended, if that was long. */
  private blockedBefore(wrapper: Wrapper, startMs: number): number {
    const blockedMs = performance.now() - this.freeAt;
    this.freeAt += blockedMs;
    // One that began after the block, because it injects the culprit, is no suspect.
    if (this.block && startMs < this.block.endedAt) this.block.suspects.push(describeCall(wrapper));
    if (this.block || blockedMs < TIME.slow) return 0;
    const { suspects } = (this.block = { endedAt: this.freeAt, suspects: [describeCall(wrapper)] });
    setImmediate(() => {
      this.block = undefined;
      warn(suspects.slice(0, 3).join(', or '), blockedMs);
    });
    return blockedMs;
  }

  /** Of this package's own providers, only the factory that `forRootAsync` was given is the app's. */
  private record(wrapper: Wrapper, startMs: number, durationMs: number): void {
    const isOwn = wrapper.host?.metatype === this.ownModule;
    if (durationMs < 1 || (isOwn && !/MODULE_OPTIONS/.test(tokenName(wrapper)))) return;
    if (NESTS_OWN.includes(wrapper.host?.name ?? '')) return;
    const name = isOwn ? 'the options of StartupModule' : redact(providerName(wrapper));
    this.boot.addProvider({ name, module: wrapper.host?.name ?? '', startMs, durationMs });
  }
}

function warn(who: string, blockedMs: number): void {
  logger.warn(`${who} held the thread for ${showDuration(blockedMs)}.`);
}
