import { OTLPTraceExporter } from '@opentelemetry/exporter-trace-otlp-http';
import { NodeSDK } from '@opentelemetry/sdk-node';
import { StartupInstrumentation } from 'nestjs-startup/opentelemetry';

// No SIGTERM listener: the instrumentation flushes the SDK when the app has closed.
new NodeSDK({
  traceExporter: new OTLPTraceExporter(),
  instrumentations: [new StartupInstrumentation()],
}).start();
