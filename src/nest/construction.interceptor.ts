import type { ModulesContainer } from '@nestjs/core';
import { InstanceLoader } from '@nestjs/core/injector/instance-loader.js';
import { DependenciesScanner } from '@nestjs/core/scanner.js';
import { performance } from 'node:perf_hooks';
import { patch, wrapMethod } from '../engine/patch.js';
import { breakEndlessResolution, type LoadingInjector } from './endless.resolution.js';
import type { Wrapper } from './instance.wrapper.js';
import { expectInternals } from './nest.checks.js';
import { modulesOf, type NestModule } from './nest.container.js';
import { watchScan } from './scan.watch.js';

/** What takes over the construction of an app's providers. */
export interface ConstructionDriver {
  construct(constructNest: () => Promise<unknown>): Promise<void>;
  /** `call` calls the constructor or the factory, and resolves once Nest holds the result. */
  instantiate(wrapper: Wrapper, args: unknown[], call: () => Promise<unknown>): Promise<unknown>;
  /** The error for a construction that can never end. */
  stallError(): Error;
}

interface Interceptor {
  /** Makes the driver of one app. It returns nothing for an app that does not import the module. */
  driverFor(
    modules: ModulesContainer,
    injector: object,
    scanBeganAt?: number,
  ): ConstructionDriver | undefined;
  /** Hears that Nest has constructed the providers of lazy modules, for whoever has loaded them. */
  onLazyModules(modules: ModulesContainer, loaded: NestModule[]): void;
  /** Hears that Nest's scan has failed. The scan rejects only when the result has resolved. */
  onScanFailure(root: object, error: unknown): Promise<unknown> | undefined;
}

type Method<This> = (this: This, ...args: unknown[]) => Promise<unknown>;

interface Loader {
  readonly container: object;
  readonly injector: LoadingInjector & {
    readonly options?: { readonly preview?: boolean };
    instantiateClass: Method<unknown>;
  };
}

const scans = new WeakMap<ModulesContainer, number>();
let isIntercepting = false;

/**
 * No provider exists yet when construction begins, so it can be seen only from Nest's own classes.
 * They get pass-through wrappers, once. `NestFactory` and the testing builder both use them.
 */
export function interceptConstruction(interceptor: Interceptor): void {
  if (isIntercepting) return;
  expectInternals('DependenciesScanner', DependenciesScanner.prototype);
  expectInternals('InstanceLoader', InstanceLoader.prototype);
  isIntercepting = true;

  const scanner = DependenciesScanner.prototype as unknown as { scan: Method<object> };
  patch(
    scanner,
    'scan',
    (scan) =>
      function (...args) {
        expectInternals('DependenciesScanner', this, 'container.getModules');
        scans.set(modulesOf(this), performance.now());
        return watchScan(this, () => scan.apply(this, args)).catch(async (error: unknown) => {
          await interceptor.onScanFailure(args[0] as object, error);
          throw error;
        });
      },
  );

  const loader = InstanceLoader.prototype as unknown as {
    createInstancesOfDependencies: Method<Loader>;
  };
  patch(
    loader,
    'createInstancesOfDependencies',
    (create) =>
      async function (...args) {
        expectInternals('InstanceLoader', this, 'container.getModules injector');
        const modules = modulesOf(this);
        expectInternals('Module', modules.values().next().value);
        const asked = (args[0] ?? modules) as Map<string, NestModule>;
        if (asked !== modules) {
          await create.apply(this, args);
          return interceptor.onLazyModules(modules, [...asked.values()]);
        }
        // A preview constructs nothing, so there is nothing to watch or to undo.
        const driver = this.injector.options?.preview
          ? undefined
          : interceptor.driverFor(modules, this.injector, scans.get(modules));
        if (!driver) return create.apply(this, args);
        const restore = intercept(this.injector, driver);
        await driver.construct(() => create.apply(this, args));
        // After a failure the patch stays, so that Nest constructs nothing more.
        return restore();
      },
  );
}

function intercept(injector: Loader['injector'], driver: ConstructionDriver): () => void {
  const resolution = breakEndlessResolution(injector, () => driver.stallError());
  const restoreInjector = wrapMethod(
    injector,
    'instantiateClass',
    (instantiateClass) =>
      (...all) => {
        resolution.onProgress();
        const [args, wrapper] = all as [unknown[], Wrapper];
        return driver.instantiate(wrapper, args, () => instantiateClass(...all));
      },
  );
  return () => {
    restoreInjector?.();
    resolution.restore?.();
  };
}
