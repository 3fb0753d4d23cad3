// A preload as OpenTelemetry's and Sentry's guides have it, with nothing to send to.
const { register } = require('node:module');
const { pathToFileURL } = require('node:url');
const { isMainThread } = require('node:worker_threads');

if (isMainThread && process.env.TRACER === 'sentry')
  require('@sentry/node').init({
    tracesSampleRate: 1,
    dsn: 'http://key@127.0.0.1/1',
    transport: () => ({ send: async () => ({}), flush: async () => true }),
  });
if (isMainThread && process.env.TRACER === 'opentelemetry') {
  register('@opentelemetry/instrumentation/hook.mjs', pathToFileURL(__filename));
  const { NodeSDK, tracing } = require('@opentelemetry/sdk-node');
  const { StartupInstrumentation } = require('nestjs-startup/opentelemetry');
  const exporter = new tracing.InMemorySpanExporter();
  new NodeSDK({
    autoDetectResources: false,
    spanProcessors: [new tracing.SimpleSpanProcessor(exporter)],
    instrumentations: [new StartupInstrumentation()],
  }).start();
  process.on('exit', () =>
    console.log(
      'spans:',
      exporter
        .getFinishedSpans()
        .map((it) => it.name)
        .join(),
    ),
  );
}
