export {
  StartupInstrumentation,
  type StartupInstrumentationConfig,
} from './startup.instrumentation.js';
