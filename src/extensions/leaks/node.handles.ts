import { AsyncResource } from 'node:async_hooks';
import type { Server, Socket } from 'node:net';
import { bySymbol } from '../../engine/patch.js';
import type { Leak } from './leak.js';

interface Timer {
  readonly _destroyed: boolean;
  hasRef(): boolean;
}

const runtime = process as { _getActiveHandles?(): object[] };

export function canListHandles(): boolean {
  const { bun, deno } = process.versions;
  return typeof runtime._getActiveHandles === 'function' && !bun && !deno;
}

/** Node numbers its timers and sockets in order, so two of these numbers bound those of a period. */
export function nextAsyncId(): number {
  return new AsyncResource('nestjs-startup', { requireManualDestroy: true }).asyncId();
}

export function asyncIdOf(handle: object): number {
  return bySymbol<number>(handle, 'asyncId') ?? bySymbol<number>(handle, 'async_id_symbol') ?? 0;
}

/** Node's handles as they are now. Its modules are loaded only here, so that a boot does not pay. */
export class NodeHandles {
  private readonly active = new Set(runtime._getActiveHandles!());
  private readonly net = process.getBuiltinModule('node:net');
  private readonly children = process.getBuiltinModule('node:child_process');
  private readonly threads = process.getBuiltinModule('node:worker_threads');
  private readonly udp = process.getBuiltinModule('node:dgram');

  /** What belongs to the process, whichever provider can reach it. */
  get shared(): unknown[] {
    const agents = (['node:http', 'node:https'] as const).map(
      (it) => (process.getBuiltinModule(it) as { globalAgent: object }).globalAgent,
    );
    return [process, globalThis, process.stdout, process.stderr, ...agents];
  }

  /** The connections and servers that keep the process alive. Pipes to a terminal or a child are neither. */
  get sockets(): object[] {
    const all = [...this.active];
    const pipes = all.flatMap((it) => (it instanceof this.children.ChildProcess ? it.stdio : []));
    const ignored = new Set([...this.shared, ...pipes]);
    return all.filter(
      (it) =>
        ['connection', 'server'].includes(this.kindOf(it) ?? '') &&
        this.keepsProcessAlive(it) &&
        !ignored.has(it),
    );
  }

  /** The kind of handle that `value` is, whether or not it is open. */
  kindOf(value: object): Leak['kind'] | undefined {
    if (value instanceof this.net.Socket || value instanceof this.udp.Socket) return 'connection';
    if (value instanceof this.net.Server) return 'server';
    if (value instanceof this.children.ChildProcess) return 'child process';
    if (value instanceof this.threads.Worker) return 'worker thread';
    if (Object.hasOwn(value, '_idleTimeout')) return 'timer';
    return this.active.has(value) && value.constructor.name.endsWith('Watcher')
      ? 'watcher'
      : undefined;
  }

  keepsProcessAlive(handle: object): boolean {
    const kind = this.kindOf(handle);
    if (kind === 'timer') return !(handle as Timer)._destroyed && (handle as Timer).hasRef();
    if (kind === 'worker thread')
      return bySymbol<Partial<Timer>>(handle, 'kHandle')?.hasRef?.() ?? false;
    const { destroyed, writableEnded, fd } = handle as Socket & { fd?: number };
    const isClosingOrStdio = kind === 'connection' && (destroyed || writableEnded || fd === 0);
    return this.active.has(handle) && !isClosingOrStdio;
  }

  addressOf(handle: object): string | undefined {
    if (handle instanceof this.children.ChildProcess) return `pid ${handle.pid}`;
    if (handle instanceof this.net.Socket)
      return handle.remoteAddress && `${handle.remoteAddress}:${handle.remotePort}`;
    if (!(handle instanceof this.net.Server)) return undefined;
    const address = (handle as Server).address();
    return typeof address === 'object' ? `${address?.address}:${address?.port}` : address;
  }
}
