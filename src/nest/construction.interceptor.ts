import type { ModulesContainer } from '@nestjs/core';
import { InstanceLoader } from '@nestjs/core/injector/instance-loader.js';
import { DependenciesScanner } from '@nestjs/core/scanner.js';
import { performance } from 'node:perf_hooks';
import { patch } from '../engine/patch.js';
import { breakEndlessResolution, type LoadingInjector } from './endless.resolution.js';
import type { Wrapper } from './instance.wrapper.js';
import { wrapOptionalMethod } from './internals.js';
import { expectInternals } from './nest.checks.js';
import { modulesOf } from './nest.container.js';
import { watchScan } from './scan.watch.js';

/** One call of a constructor or a factory. */
export interface Instantiation {
  readonly wrapper: Wrapper;
  readonly args: readonly unknown[];
  /** Makes the call. `instance` resolves once Nest holds the result; `returned` is a factory's. */
  readonly call: () => { instance: Promise<unknown>; returned: unknown };
}

/** What takes over the construction of an app's providers. */
export interface ConstructionDriver {
  construct(constructNest: () => Promise<unknown>): Promise<void>;
  instantiate(instantiation: Instantiation): Promise<unknown>;
  /** The error for a construction that can never end. */
  stallError(): Error;
}

/** `holder` has the container. Returns nothing for an app that does not import the module. */
export type DriverFactory = (
  holder: object,
  scanBeganAt: number | undefined,
) => ConstructionDriver | undefined;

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
export function interceptConstruction(driverFor: DriverFactory): void {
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
        expectInternals('DependenciesScanner', this, ['container.getModules']);
        scans.set(modulesOf(this), performance.now());
        return watchScan(this, () => scan.apply(this, args));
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
        expectInternals('InstanceLoader', this, ['container.getModules', 'injector']);
        const modules = modulesOf(this);
        expectInternals('Module', modules.values().next().value);
        const isLazy = (args[0] ?? modules) !== modules;
        // A preview constructs nothing, so there is nothing to watch or to undo.
        const isWatched = !isLazy && !this.injector.options?.preview;
        const driver = isWatched ? driverFor(this, scans.get(modules)) : undefined;
        if (!driver) return create.apply(this, args);
        expectInternals('NestContainer', this.container);
        expectInternals('Injector', this.injector);
        const restore = intercept(this.injector, driver);
        await driver.construct(() => create.apply(this, args));
        // Not after a failure: the driver must go on keeping Nest from constructing the rest.
        return restore();
      },
  );
}

function intercept(injector: Loader['injector'], driver: ConstructionDriver): () => void {
  const resolution = breakEndlessResolution(injector, () => driver.stallError());
  const restoreInjector = wrapOptionalMethod(
    injector,
    'instantiateClass',
    (instantiateClass) =>
      (...all) => {
        resolution.onProgress();
        const [args, wrapper, target] = all as [unknown[], Wrapper, Wrapper];
        const call: Instantiation['call'] = () => {
          let returned: unknown;
          // Nest awaits whatever a factory returns, which hides whether that was a promise.
          const restore: (() => void) | null | undefined =
            wrapper.inject &&
            patch(target, 'metatype', (factory) => (...given: unknown[]) => {
              restore?.();
              return (returned = Reflect.apply(factory, target, given));
            });
          const instance = instantiateClass(...all);
          restore?.();
          return { instance, returned };
        };
        return driver.instantiate({ wrapper, args, call });
      },
  )!;
  return () => {
    restoreInjector();
    resolution.restore?.();
  };
}
