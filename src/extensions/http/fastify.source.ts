import type { Work, WorkSource } from '../../application/drain/work.source.js';
import { bySymbol } from '../../engine/patch.js';

type Hook = (this: object, done?: (error?: unknown) => void) => unknown;

/**
 * Fastify's `preClose` hooks, which is where its plugins end their streams and sockets. They are
 * taken off the instance, so that Fastify's own close does not run them again.
 */
export class FastifySource implements WorkSource {
  readonly name = 'Fastify';
  readonly tier = 'requests';
  private current: Hook | undefined;

  constructor(private readonly fastify: object) {}

  get isOpen(): boolean {
    return withPlugins(this.fastify).some((it) => hooksOf(it).length > 0);
  }

  async pause(): Promise<void> {
    const taken = withPlugins(this.fastify).flatMap((instance) =>
      hooksOf(instance)
        .splice(0)
        .map((hook) => ({ hook, instance })),
    );
    const failures: unknown[] = [];
    for (const { hook, instance } of taken) {
      this.current = hook;
      await call(hook, instance).catch((error: unknown) => failures.push(error));
    }
    this.current = undefined;
    if (failures.length > 0) throw failures[0];
  }

  running(): Work[] {
    return this.current ? [{ kind: 'handler', name: this.current.name }] : [];
  }

  summarize(): string {
    return 'in a preClose hook';
  }
}

/** In the order that Fastify runs their hooks. */
function withPlugins(instance: object): object[] {
  const children = bySymbol<object[]>(instance, 'fastify.children') ?? [];
  return [instance, ...children.flatMap(withPlugins)];
}

function hooksOf(instance: object): Hook[] {
  return bySymbol<{ preClose?: Hook[] }>(instance, 'fastify.hooks')?.preClose ?? [];
}

async function call(hook: Hook, instance: object): Promise<unknown> {
  if (hook.length !== 1) return hook.call(instance);
  return new Promise<void>((resolve, reject) =>
    hook.call(instance, (error) => (error ? reject(error) : resolve())),
  );
}
