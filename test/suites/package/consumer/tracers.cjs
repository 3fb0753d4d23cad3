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
  const { NodeSDK } = require('@opentelemetry/sdk-node');
  const { StartupInstrumentation } = require('nestjs-startup/opentelemetry');
  const names = [];
  const nothing = async () => {};
  const onEnd = ({ name }) => names.push(name);
  new NodeSDK({
    autoDetectResources: false,
    spanProcessors: [{ onStart() {}, onEnd, forceFlush: nothing, shutdown: nothing }],
    instrumentations: [new StartupInstrumentation()],
  }).start();
  process.on('exit', () => console.log('spans:', names.join()));
}

// Lists every file that the process has loaded, apart from the preload itself.
if (isMainThread && process.env.LIST_FILES)
  process.on('exit', () => {
    const files = new Set(Object.keys(require.cache));
    // Only the debugger can list ES modules.
    const session = new (require('node:inspector').Session)();
    session.connect();
    session.on('Debugger.scriptParsed', ({ params }) => params.isModule && files.add(params.url));
    session.post('Debugger.enable');
    session.disconnect();
    const listed = [...files].filter((it) => !it.includes('/dist/cjs/register.js'));
    // Not through the console, which may leave a pipe half written at exit.
    require('node:fs').writeFileSync(process.env.LIST_FILES, listed.sort().join('\n'));
  });
