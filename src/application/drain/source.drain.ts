import { performance } from 'node:perf_hooks';
import { showList } from '../../engine/errors/error.text.js';
import type { Task } from '../../engine/tasks/task.js';
import { untilAborted } from '../../engine/tasks/task.result.js';
import { TIME } from '../../engine/time/timings.js';
import { logger } from '../../nest/startup.logger.js';
import { checkNow, until } from './waiting.js';
import type { Work, WorkSource } from './work.source.js';

const HANDLER_ADVICE = `If only onModuleDestroy would end it, list that hook in "intakeHooks", or end it on StartupService.signal. If it awaits this app's own job or message, only another replica can take that now.`;

/** The drain of one source: it pauses the source, and waits for each kind of work for its time. */
export class SourceDrain {
  hasCut = false;
  cutCount = 0;
  private state: 'pausing' | 'waiting' | 'over' = 'pausing';
  private isFlushing = false;
  private readonly beganAt = performance.now();
  private uncertainUntil: number;
  /** When the source last had work that was not `library`. */
  private busyAt = this.beganAt;

  constructor(
    private readonly source: WorkSource,
    readonly timeout: number,
  ) {
    // Work that may never end is given up before the time limit, so that it causes no cut.
    this.uncertainUntil = this.beganAt + timeout - Math.min(TIME.graceAfterCut, timeout / 4);
  }

  /** Whether the source may still call a source of a later tier. */
  get isCalling(): boolean {
    if (this.state !== 'waiting') return this.state === 'pausing';
    return this.awaited().some(({ kind }) =>
      ['handler', 'unobservable', 'abandoned', 'answered'].includes(kind),
    );
  }

  /** The task that pauses the source and waits for its work. */
  pausing(): Task {
    return this.taskOf('drain', [
      (signal) => this.pause(signal),
      (signal) => this.finish(signal),
      () => this.warnOfGivenUp(),
    ]);
  }

  /** The task that calls `close`, once what is certainly still running has ended. */
  closing(close: () => unknown): Task {
    this.uncertainUntil = 0;
    return this.taskOf('close', [(signal) => this.finish(signal), close]);
  }

  private async pause(signal: AbortSignal): Promise<unknown> {
    const { source } = this;
    if (source.pause || !source.close) return source.pause?.();
    // It goes on taking work, so wait only for what it has now, and then for the replies to that.
    await this.awaitThese(source.running(), signal);
    const replies = source.running().filter(({ kind }) => kind === 'output');
    await this.awaitThese(replies, signal);
    return source.close();
  }

  private awaitThese(work: readonly Work[], signal: AbortSignal): Promise<void> {
    const these = new Set(work);
    return until(() => !this.awaited().some((it) => these.has(it)), signal);
  }

  private async finish(signal: AbortSignal): Promise<void> {
    this.state = 'waiting';
    checkNow();
    // A flush can bring the messages that were still on their way.
    do {
      await until(() => this.awaited().length === 0, signal);
      this.isFlushing = true;
      await this.source.flush?.();
      this.isFlushing = false;
    } while (this.awaited().length > 0);
  }

  /** The work that is still worth waiting for. The rest is given up. */
  private awaited(): Work[] {
    const now = performance.now();
    const running = this.source.running();
    const isAwaited = ({ kind, lastSeenAt = now, expiresAt = 0 }: Work): boolean => {
      if (kind === 'handler' || kind === 'output') return true;
      if (now >= this.uncertainUntil) return false;
      if (kind === 'abandoned') return now < expiresAt;
      if (kind === 'library') return now - this.busyAt < TIME.belowSlowWarning;
      return now - lastSeenAt < (kind === 'answered' ? TIME.belowSlowWarning : TIME.unobservable);
    };
    if (running.some((it) => it.kind !== 'library' && isAwaited(it))) this.busyAt = now;
    for (const work of running) if (!isAwaited(work)) work.onGivenUp?.();
    return running.filter(isAwaited);
  }

  private warnOfGivenUp(): void {
    const wasAwaited = ({ kind, name, lastSeenAt = 0 }: Work): boolean =>
      kind === 'unobservable' &&
      name !== undefined &&
      lastSeenAt + TIME.unobservable > this.beganAt;
    const left = this.source.running().filter((it) => it.kind === 'abandoned' || wasAwaited(it));
    if (left.length === 0) return;
    const names = namesOf(left);
    const sentences = [
      `Shutdown goes on without work that shows no sign of life (${this.summarize(left)}).`,
      names.length > 0 && `Unfinished: ${showList(names)}.`,
      this.explain(left),
    ];
    logger.warn(sentences.filter(Boolean).join(' '));
  }

  /**
   * Makes one task of `steps`. If one fails the rest still run, and the source's work is then
   * dropped.
   */
  private taskOf(action: string, steps: ReadonlyArray<(signal: AbortSignal) => unknown>): Task {
    const run: Task['run'] = async ({ signal }) => {
      const failures: unknown[] = [];
      signal.addEventListener('abort', () => {
        this.hasCut = true;
        this.cutCount = countWork([this.source]);
      });
      for (const step of steps) {
        try {
          if (!signal.aborted) await untilAborted(Promise.resolve(step(signal)), signal);
        } catch (error) {
          failures.push(error);
        }
      }
      this.state = 'over';
      if (failures.length === 0) return;
      this.source.dropWork?.();
      throw failures[0];
    };
    return {
      name: `${this.source.name} ${action}`,
      stage: 'drain',
      run,
      isQuiet: () => this.isQuiet,
      detail: () => this.summarize(this.awaited()),
      unfinished: () => namesOf(this.awaited()),
      explain: () => this.explain(this.awaited()),
    };
  }

  /** With nothing left to wait for, the drain is about to end, though a busy thread may delay that. */
  private get isQuiet(): boolean {
    const awaited = this.awaited();
    if (awaited.length === 0) return this.state === 'waiting' && !this.isFlushing;
    return awaited.every(({ kind }) => kind === 'answered');
  }

  private summarize(work: readonly Work[]): string {
    return this.source.summarize(countOf(work));
  }

  private explain(work: readonly Work[]): string {
    const isCallee = this.source.tier === 'messages' || this.source.tier === 'jobs';
    const sentences = [
      ...new Set(work.map(({ advice }) => advice)),
      isCallee && work.some(({ kind }) => kind === 'handler') && HANDLER_ADVICE,
    ];
    return sentences.filter(Boolean).join(' ');
  }
}

export function countWork(sources: readonly WorkSource[]): number {
  const counts = sources.map((it) =>
    countOf(it.running().filter(({ kind }) => kind !== 'unobservable' && kind !== 'abandoned')),
  );
  return counts.reduce((sum, count) => sum + count, 0);
}

function countOf(work: readonly Work[]): number {
  return named(work).reduce((sum, { count = 1 }) => sum + count, 0);
}

function namesOf(work: readonly Work[]): string[] {
  return [...new Set(named(work).map(({ name }) => name!))];
}

/** Picks the work that the log names. Nested work is named only when there is no other. */
function named(work: readonly Work[]): Work[] {
  const outer = work.filter(({ name, isNested }) => name && !isNested);
  return outer.length > 0 ? outer : work.filter(({ name }) => name);
}
