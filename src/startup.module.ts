import {
  ConfigurableModuleBuilder,
  Module,
  type ConfigurableModuleAsyncOptions,
  type DynamicModule,
} from '@nestjs/common';
import { StartupError } from './engine/errors/startup.error.js';
import type { StartupOptions } from './application/startup.options.js';
import { EXPORTED_TOKENS, startupProviders } from './startup.providers.js';

/** For `forRootAsync({ useClass })` and `forRootAsync({ useExisting })`. */
export interface StartupOptionsFactory {
  /** Returns the module's options. */
  create(): StartupOptions | Promise<StartupOptions>;
}

const { ConfigurableModuleClass, MODULE_OPTIONS_TOKEN } =
  new ConfigurableModuleBuilder<StartupOptions>({
    moduleName: 'Startup',
  })
    .setClassMethodName('forRoot')
    .build();

/**
 * Gives an app its startup and shutdown sequences. Import it once; it is global.
 *
 * @example
 * ```ts
 * @Module({ imports: [StartupModule.forRoot()] })
 * class AppModule {}
 * ```
 */
@Module({})
export class StartupModule {
  /**
   * Import it once, in the root module. With no options, the app finishes its requests, messages and
   * jobs before any provider closes, undoes a failed start, and logs what hangs.
   *
   * @example
   * StartupModule.forRoot({ holdIntake: true, shutdown: { delay: '5s' } });
   */
  static forRoot(options: StartupOptions = {}): DynamicModule {
    return complete(ConfigurableModuleClass.forRoot(options), options?.integrations);
  }

  /**
   * Like `forRoot()`, with options that come from other providers. Only `integrations` cannot: it
   * stands beside `useFactory`.
   *
   * @example
   * StartupModule.forRootAsync({
   *   inject: [Pool],
   *   useFactory: (pool: Pool) => ({ coordinator: new PostgresCoordinator(pool) }),
   * });
   */
  static forRootAsync(
    options: ConfigurableModuleAsyncOptions<StartupOptions> & Pick<StartupOptions, 'integrations'>,
  ): DynamicModule {
    return complete(ConfigurableModuleClass.forRootAsync(options), options.integrations);
  }

  /** @internal When the package runs the hooks, it skips this one. So a call means that it is not running them. */
  onModuleInit(): never {
    throw new StartupError(
      'MISSING_MODULE',
      'StartupModule is imported but is not driving the app.',
      {
        fix: 'import StartupModule.forRoot() rather than the bare class, on Nest 11 or 12.',
      },
    );
  }
}

function complete(
  { imports, providers = [] }: DynamicModule,
  integrations: unknown,
): DynamicModule {
  return {
    module: StartupModule,
    global: true,
    imports: imports ?? [],
    providers: [
      ...providers,
      ...startupProviders(MODULE_OPTIONS_TOKEN, StartupModule, integrations),
    ],
    exports: EXPORTED_TOKENS,
  };
}
