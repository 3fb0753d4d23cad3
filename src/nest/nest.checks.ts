import { Logger } from '@nestjs/common';
import { ExternalContextCreator, NestApplicationContext } from '@nestjs/core';
import { StartupError } from '../engine/errors/startup.error.js';
import type { Internals } from '../engine/patch.js';
import { findProvider } from './nest.container.js';
import type { NestInternals } from './nest.host.js';
import { versionOf } from './package.version.js';

/**
 * For each class of Nest's, the private members that are used: property paths, separated by spaces.
 */
export type Needs = Readonly<Record<string, string>>;

/** The internals of Nest that the core cannot do without. */
export const CORE_NEEDS = {
  DependenciesScanner: 'scan',
  InstanceLoader: 'createInstancesOfDependencies',
  Injector: 'instantiateClass',
  NestContainer: 'getModules getDynamicMetadataByToken _contextOptions',
  Module: `container token metatype name distance imports providers controllers injectables
    middlewares getProviderByKey`,
  InstanceWrapper: `id token name metatype inject host instance isAlias isTransient isStatic
    isDependencyTreeStatic getCtorMetadata getPropertiesMetadata getEnhancersMetadata
    getStaticTransientInstances`,
  NestApplicationContext: `selectContextModule callInitHook callBootstrapHook callDestroyHook
    callBeforeShutdownHook dispose callShutdownHook listenToShutdownSignals`,
  NestApplication: 'isInitialized httpAdapter',
  NestMicroservice: 'serverInstance registerModules',
} satisfies Needs;

/** Throws unless `target` has each of `members`. Without one, work would be skipped in silence. */
export function expectInternals(
  owner: keyof typeof CORE_NEEDS,
  target: unknown,
  members = CORE_NEEDS[owner],
): void {
  const problem = missingFrom(owner, target, members);
  if (problem) refuse(problem);
}

/**
 * Checks the internals that exist before the first provider does. `wrapper` must be a factory's.
 */
export function checkBeforeConstruction(wrapper: { host?: object }, injector: object): void {
  const context = NestApplicationContext.prototype;
  expectInternals('NestApplicationContext', context);
  expectInternals('InstanceWrapper', wrapper);
  expectInternals('NestContainer', Reflect.get(wrapper.host!, 'container'));
  expectInternals('Injector', injector);
  // Nest 12 brought both of these, so one without the other has been renamed.
  if ('prepareClose' in context || 'hierarchyLevel' in wrapper) {
    expectInternals('NestApplicationContext', context, 'prepareClose');
    expectInternals('InstanceWrapper', wrapper, 'hierarchyLevel');
  }
}

/**
 * Checks an app's internals. Call it just before the first hook, when the app has set up its
 * modules.
 */
export function checkApplication(app: NestInternals): void {
  const problem = findMissing(CORE_NEEDS, app);
  if (problem) refuse(problem);
}

/** Says which of `needs` the parts of an app lack, if any. */
export function findMissing(needs: Needs, app: NestInternals): string | undefined {
  const isWeb = app.getMicroservices !== undefined;
  const sockets = app.socketModule as Internals | null | undefined;
  const parts = {
    NestApplication: [isWeb && app],
    NestMicroservice: app.getMicroservices?.() ?? ['listen' in app && app],
    // A microservice of Nest 11 sets up its gateways only after the hooks of init().
    SocketModule: [(isWeb || sockets?.webSocketsController) && sockets],
    MicroservicesModule: [app.microservicesModule],
    ExternalContextCreator: [findProvider(app, ExternalContextCreator)],
    Logger: [Logger],
  };
  return Object.entries(parts)
    .flatMap(([owner, all]) =>
      all.map((it) => it && needs[owner] && missingFrom(owner, it, needs[owner])),
    )
    .find(Boolean) as string | undefined;
}

function missingFrom(owner: string, target: unknown, members: string): string | undefined {
  const missing = members.split(/\s+/).find((path) => !has(target, path.split('.')));
  return (
    missing &&
    `Nest ${versionOf('@nestjs/core') ?? '(of unknown version)'} has no ${owner}.${missing}`
  );
}

function refuse(problem: string): never {
  throw new StartupError('UNSUPPORTED_NEST', `${problem}, which nestjs-startup relies on.`, {
    fix: 'upgrade nestjs-startup, or go back to the release of Nest that worked.',
  });
}

function has(target: unknown, [key, ...rest]: readonly string[]): boolean {
  if (!(key in Object(target))) return false;
  return rest.length === 0 || has((target as Internals)[key], rest);
}
