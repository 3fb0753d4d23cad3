import { once } from 'node:events';
import type { IncomingMessage, Server, ServerResponse } from 'node:http';
import { StartupError } from '../../engine/errors/startup.error.js';
import { planTogether } from '../../engine/graph/graph.planner.js';
import type { Step } from '../../engine/graph/graph.step.js';
import { internalTask } from '../../engine/tasks/task.js';
import { isLive, isReady, type ApplicationAvailability } from './application.availability.js';
import type { ProbeSettings } from './probe.options.js';

/** Answers the three probes, on the app's server or on one of their own. */
export class ProbeEndpoints {
  private readonly checks: ReadonlyArray<{ path: string; isUp: () => boolean }>;
  private server: Server | undefined;
  private early: Promise<void> | undefined;

  constructor(
    private readonly settings: ProbeSettings,
    availability: ApplicationAvailability,
  ) {
    this.checks = [
      { path: settings.livenessPath, isUp: () => isLive(availability) },
      { path: settings.readinessPath, isUp: () => isReady(availability) },
      { path: settings.startupPath, isUp: () => availability.hasStarted },
    ];
  }

  get hasOwnPort(): boolean {
    return this.settings.port !== undefined;
  }

  /** Returns `true` if the request was a probe, and so has been answered. */
  answer({ method, url = '' }: IncomingMessage, response: ServerResponse): boolean {
    const check = this.checks.find(
      ({ path }) => url.startsWith(path) && (url[path.length] ?? '?') === '?',
    );
    if (!check || (method !== 'GET' && method !== 'HEAD')) return false;
    const isUp = check.isUp();
    const body = isUp ? '{"status":"UP"}' : '{"status":"DOWN"}';
    response.writeHead(isUp ? 200 : 503, {
      'content-type': 'application/json',
      'content-length': body.length,
      'cache-control': 'no-store',
    });
    response.end(body);
    return true;
  }

  /** While providers are constructed. A failure waits for `planOpen()`, which tries again. */
  openEarly(): void {
    if (this.hasOwnPort) this.early = this.listen().catch(() => {});
  }

  planOpen(): Step[] {
    const open = async (): Promise<void> => {
      await this.early;
      if (!this.server) await this.listen();
      this.server?.ref();
    };
    return planTogether(this.hasOwnPort ? [internalTask('probes', 'init', open)] : []);
  }

  async close(): Promise<void> {
    await this.early;
    const { server } = this;
    this.server = undefined;
    if (!server) return;
    server.close().closeAllConnections();
    await once(server, 'close');
  }

  /** Until `planOpen()`, neither the server nor a prober keeps a process alive that has nothing to do. */
  private async listen(): Promise<void> {
    const { port, host } = this.settings;
    // From Node 22, an `import` of this module also loads Node's WebSocket client, which slows a boot.
    const { createServer } = process.getBuiltinModule('node:http');
    const server = createServer((request, response) => {
      if (!this.answer(request, response)) response.writeHead(404).end();
    }).on('connection', (socket) => socket.unref());
    try {
      await once(server.listen(port, host), 'listening');
      this.server = server.unref();
    } catch (cause) {
      throw new StartupError('PROBES_FAILED', `The probes cannot listen on port ${port}.`, {
        cause,
        fix: 'stop what is using that port, or change "probes.port" or "probes.host". For a command or the REPL beside a running server, set "intake: false" or STARTUP_INTAKE=false.',
      });
    }
  }
}
