import type { Debugger, Runtime } from 'node:inspector';
import type { Session } from 'node:inspector/promises';
import { SourceMap, type SourceMapPayload } from 'node:module';
import { fileURLToPath } from 'node:url';
import { clearTimeout, setTimeout } from '../../engine/time/real.timers.js';

const KEY = 'nestjs-startup:inspected';

/** Asks the engine what no JavaScript can: which timers exist, and where a function was written. */
export class HeapInspector {
  private readonly session: Session;
  /** Shared with the session, which runs outside of a test runner's sandbox. */
  private readonly box: { value?: unknown } = {};
  private readonly mainGlobal = process
    .getBuiltinModule('node:vm')
    .runInThisContext('globalThis') as object;
  private scripts: Map<string, Debugger.ScriptParsedEventDataType> | undefined;

  /** The session is within the process, and opens no port. */
  constructor() {
    this.session = new (process.getBuiltinModule('node:inspector/promises').Session)();
    this.session.connect();
  }

  close(): void {
    this.session.disconnect();
  }

  async timers(): Promise<object[]> {
    const sample = setTimeout(() => {});
    clearTimeout(sample);
    const prototypeObjectId = await this.idOf(Object.getPrototypeOf(sample));
    const { objects } = await this.session.post('Runtime.queryObjects', { prototypeObjectId });
    await this.session.post('Runtime.callFunctionOn', {
      objectId: objects.objectId,
      functionDeclaration: 'function (box) { box.value = this; }',
      arguments: [{ objectId: await this.idOf(this.box) }],
    });
    return this.box.value as object[];
  }

  async locationOf(fn: unknown): Promise<Debugger.Location | undefined> {
    for (let objectId: string | undefined = await this.idOf(fn); objectId;) {
      const { internalProperties = [] }: Runtime.GetPropertiesReturnType = await this.session.post(
        'Runtime.getProperties',
        { objectId, ownProperties: true },
      );
      const read = (name: string): Runtime.RemoteObject | undefined =>
        internalProperties.find((it) => it.name === name)?.value;
      if (read('[[FunctionLocation]]'))
        return read('[[FunctionLocation]]')!.value as Debugger.Location;
      objectId = read('[[TargetFunction]]')?.objectId; // Of a bound function.
    }
    return undefined;
  }

  /** As `file:line`, through an inline source map such as test runners add. */
  async show({ scriptId, lineNumber, columnNumber = 0 }: Debugger.Location): Promise<string> {
    if (!this.scripts) {
      const scripts = (this.scripts = new Map());
      this.session.on('Debugger.scriptParsed', ({ params }) =>
        scripts.set(params.scriptId, params),
      );
      await this.session.post('Debugger.enable');
    }
    const { url = '', sourceMapURL = '' } = this.scripts.get(scriptId) ?? {};
    const inline = /^data:.*;base64,(.*)/.exec(sourceMapURL)?.[1];
    const map =
      inline &&
      new SourceMap(JSON.parse(Buffer.from(inline, 'base64').toString()) as SourceMapPayload);
    const entry: { originalLine?: number } = map ? map.findEntry(lineNumber, columnNumber) : {};
    return `${url.startsWith('file:') ? fileURLToPath(url) : url}:${(entry.originalLine ?? lineNumber) + 1}`;
  }

  private async idOf(value: unknown): Promise<string> {
    const globals = this.mainGlobal as Record<symbol, unknown>;
    globals[Symbol.for(KEY)] = value;
    const evaluated = this.session.post('Runtime.evaluate', {
      expression: `globalThis[Symbol.for('${KEY}')]`,
    });
    delete globals[Symbol.for(KEY)];
    return (await evaluated).result.objectId!;
  }
}
