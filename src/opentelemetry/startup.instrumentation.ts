import { trace, type TracerProvider } from '@opentelemetry/api';
import { applications, type ObservedApplication } from '../report/application.channel.js';
import { ApplicationSpans } from './application.spans.js';

/** See {@link StartupInstrumentation}. */
export interface StartupInstrumentationConfig {
  /** Default: `true`. */
  enabled?: boolean;
}

/**
 * One trace for each boot and one for each shutdown. It flushes the SDK when the app has closed.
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

  constructor(private config: StartupInstrumentationConfig = {}) {
    this.setConfig(config);
    if (this.config.enabled) this.enable();
  }

  /** Traces the apps that are created from now on. */
  enable(): void {
    this.disable();
    applications.subscribe(this.onApplication);
  }

  /** Stops tracing new apps. */
  disable(): void {
    applications.unsubscribe(this.onApplication);
  }

  /** Called by the SDK. Default: the global provider. */
  setTracerProvider(provider: TracerProvider): void {
    this.provider = provider;
  }

  /** There are no metrics. */
  setMeterProvider(): void {}

  /** The options in use. */
  getConfig(): StartupInstrumentationConfig {
    return this.config;
  }

  /** Replaces the options. */
  setConfig(config: StartupInstrumentationConfig): void {
    this.config = { enabled: true, ...config };
  }

  private readonly onApplication = (message: unknown): void => {
    const app = message as ObservedApplication;
    const provider = this.provider ?? trace.getTracerProvider();
    const tracer = provider.getTracer(this.instrumentationName, this.instrumentationVersion);
    app.observe(new ApplicationSpans(tracer, app, () => flush(provider)));
  };
}

/** The API returns a proxy of the SDK's provider. A collector that is down does not fail shutdown. */
async function flush(provider: object): Promise<void> {
  const real = (provider as { getDelegate?(): object }).getDelegate?.() ?? provider;
  await (real as { forceFlush?(): Promise<void> }).forceFlush?.().catch(() => {});
}
