import type { Debugger, Runtime, Session } from 'node:inspector';
import { SourceMap, type SourceMapPayload } from 'node:module';
import { fileURLToPath } from 'node:url';
import { oncePer } from '../../engine/once.per.js';
import { clearTimeout, setTimeout } from '../../engine/time/real.timers.js';
import { prototypeOf } from '../../features/discovery/object.methods.js';

const KEY = 'nestjs-startup:inspected';

interface Properties extends Runtime.GetPropertiesReturnType {
  readonly privateProperties?: Array<{ name: string; value?: Runtime.RemoteObject }>;
}

/** Node may be built without its inspector, and refuses to connect to it under `--permission`. */
export function canInspect(): boolean {
  return process.features.inspector && (process.permission?.has('inspector') ?? true);
}

/**
 * Asks the engine what no JavaScript can: which timers exist, what `#private` fields hold, and where
 * a function was written. Its session is within the process, and opens no port.
 */
export class HeapInspector {
  private opened: Session | undefined;
  private scripts: Map<string, Debugger.ScriptParsedEventDataType> | undefined;
  /** The session runs outside of a test runner's sandbox. */
  private readonly mainGlobal = process
    .getBuiltinModule('node:vm')
    .runInThisContext('globalThis') as Record<symbol, unknown>;

  close(): void {
    this.opened?.disconnect();
  }

  timers(): object[] {
    const sample = setTimeout(() => {});
    clearTimeout(sample);
    const { objects } = this.ask<Runtime.QueryObjectsReturnType>('Runtime.queryObjects', {
      prototypeObjectId: this.idOf(Object.getPrototypeOf(sample)),
    });
    return this.objectOf(objects) as object[];
  }

  /** The objects in the `#private` fields of `value`, each with the field's name. */
  privateFields(value: object): Array<[string, unknown]> {
    if (!canInspect() || !this.mayHavePrivateFields(prototypeOf(value))) return [];
    const { privateProperties = [] } = this.propertiesOf(this.idOf(value));
    return privateProperties
      .filter((it) => it.value?.type === 'object' && it.value.objectId)
      .map((it) => [it.name, this.objectOf(it.value!)]);
  }

  locationOf(fn: unknown): Debugger.Location | undefined {
    for (let objectId: string | undefined = this.idOf(fn); objectId;) {
      const { internalProperties = [] }: Properties = this.propertiesOf(objectId);
      const read = (name: string): Runtime.RemoteObject | undefined =>
        internalProperties.find((it) => it.name === name)?.value;
      if (read('[[FunctionLocation]]'))
        return read('[[FunctionLocation]]')!.value as Debugger.Location;
      objectId = read('[[TargetFunction]]')?.objectId; // Of a bound function.
    }
    return undefined;
  }

  /** As `file:line`, through an inline source map such as test runners add. */
  show({ scriptId, lineNumber, columnNumber = 0 }: Debugger.Location): string {
    if (!this.scripts) {
      const scripts = (this.scripts = new Map());
      this.session.on('Debugger.scriptParsed', ({ params }) =>
        scripts.set(params.scriptId, params),
      );
      this.ask('Debugger.enable', {});
    }
    const { url = '', sourceMapURL = '' } = this.scripts.get(scriptId) ?? {};
    const inline = /^data:.*;base64,(.*)/.exec(sourceMapURL)?.[1];
    const map =
      inline &&
      new SourceMap(JSON.parse(Buffer.from(inline, 'base64').toString()) as SourceMapPayload);
    const entry: { originalLine?: number } = map ? map.findEntry(lineNumber, columnNumber) : {};
    return `${url.startsWith('file:') ? fileURLToPath(url) : url}:${(entry.originalLine ?? lineNumber) + 1}`;
  }

  /** By the source text of its classes, since asking the engine about every object is slow. */
  private readonly mayHavePrivateFields = oncePer((prototype: object | null): boolean => {
    if (!prototype) return false;
    const type: unknown = Object.getOwnPropertyDescriptor(prototype, 'constructor')?.value;
    const text = typeof type === 'function' ? Function.prototype.toString.call(type) : '';
    return text.includes('.#') || this.mayHavePrivateFields(prototypeOf(prototype));
  });

  private get session(): Session {
    if (!this.opened)
      (this.opened = new (process.getBuiltinModule('node:inspector').Session)()).connect();
    return this.opened;
  }

  /** A session on the same thread answers before `post` returns. */
  private ask<T>(method: string, params: object): T {
    let answer: { error: Error | null; result?: object } | undefined;
    this.session.post(method, params, (error, result) => (answer = { error, result }));
    if (answer?.error) throw answer.error;
    return answer?.result as T;
  }

  private propertiesOf(objectId: string): Properties {
    return this.ask('Runtime.getProperties', {
      objectId,
      ownProperties: true,
      nonIndexedPropertiesOnly: true,
    });
  }

  private idOf(value: unknown): string {
    this.mainGlobal[Symbol.for(KEY)] = value;
    const { result } = this.ask<Runtime.EvaluateReturnType>('Runtime.evaluate', {
      expression: `globalThis[Symbol.for('${KEY}')]`,
    });
    delete this.mainGlobal[Symbol.for(KEY)];
    return result.objectId!;
  }

  private objectOf({ objectId }: Runtime.RemoteObject): unknown {
    const box: { value?: unknown } = {};
    this.ask('Runtime.callFunctionOn', {
      objectId,
      functionDeclaration: 'function (box) { box.value = this; }',
      arguments: [{ objectId: this.idOf(box) }],
    });
    return box.value;
  }
}
