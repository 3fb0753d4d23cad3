import { metrics, trace, type TracerProvider } from '@opentelemetry/api';
import type { ExtendedApp, Extension, Hooks } from '../../application/extension.js';
import { extensionChannel } from '../extension.channel.js';
import { ApplicationSpans } from './application.spans.js';

/** See {@link StartupInstrumentation}. */
export interface StartupInstrumentationConfig {
  /** Default: `true`. */
  enabled?: boolean;
}

/**
 * One trace for each boot and one for each shutdown. It flushes the SDK's traces, metrics and logs when the app has closed.
 *
 * @example
 * new NodeSDK({ instrumentations: [new StartupInstrumentation()] }).start();
 */
export class StartupInstrumentation {
  /** The name of the tracer. */
  readonly instrumentationName: string = 'nestjs-startup';
  /** Of the spans' names and attributes. */
  readonly instrumentationVersion: string = '1';
  private provider: TracerProvider | undefined;
  private meterProvider: object | undefined;
  private loggerProvider: object | undefined;

  constructor(private config: StartupInstrumentationConfig = {}) {
    this.setConfig(config);
    if (this.config.enabled) this.enable();
  }

  /** Traces the apps that are created from now on. */
  enable(): void {
    this.disable();
    extensionChannel.subscribe(this.onApplication);
  }

  /** Stops tracing new apps. */
  disable(): void {
    extensionChannel.unsubscribe(this.onApplication);
  }

  /** Called by the SDK. Default: the global provider. */
  setTracerProvider(provider: TracerProvider): void {
    this.provider = provider;
  }

  /** Called by the SDK. The provider is only flushed. Default: the global provider. */
  setMeterProvider(provider?: object): void {
    this.meterProvider = provider;
  }

  /** Called by the SDK. The provider is only flushed. */
  setLoggerProvider(provider: object): void {
    this.loggerProvider = provider;
  }

  /** The options in use. */
  getConfig(): StartupInstrumentationConfig {
    return this.config;
  }

  /** Replaces the options. */
  setConfig(config: StartupInstrumentationConfig): void {
    this.config = { enabled: true, ...config };
  }

  private readonly onApplication = (extensions: unknown): void => {
    (extensions as Extension[]).push({
      name: 'opentelemetry',
      loss: 'the traces of startup and shutdown may be incomplete',
      attach: (app) => this.spansOf(app),
    });
  };

  private spansOf(app: ExtendedApp): Hooks {
    const provider = this.provider ?? trace.getTracerProvider();
    const tracer = provider.getTracer(this.instrumentationName, this.instrumentationVersion);
    const flushAll = async (): Promise<void> => {
      const all = new Set([
        provider,
        this.meterProvider,
        metrics.getMeterProvider(),
        this.loggerProvider,
        globalLoggerProvider(),
      ]);
      await Promise.all([...all].map(flush));
    };
    return new ApplicationSpans(tracer, app, flushAll);
  }
}

/** `@opentelemetry/api-logs` is often installed in several copies, which share only this global. */
function globalLoggerProvider(): object | undefined {
  const get: unknown = Reflect.get(globalThis, Symbol.for('io.opentelemetry.js.api.logs'));
  return typeof get === 'function' ? (get(1) as object) : undefined;
}

/** The API returns a proxy of the SDK's provider. A collector that is down does not fail shutdown. */
async function flush(provider: object = {}): Promise<void> {
  const proxy = provider as { getDelegate?(): object; _getDelegate?(): object };
  const real = proxy.getDelegate?.() ?? proxy._getDelegate?.() ?? provider;
  await (real as { forceFlush?(): Promise<void> }).forceFlush?.().catch(() => {});
}
