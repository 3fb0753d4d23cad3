import { Logger } from '@nestjs/common';
import { NestApplicationContext } from '@nestjs/core';
import { StartupError } from '../engine/errors/startup.error.js';
import type { Internals } from './internals.js';
import { nestVersion } from './nest.version.js';

/** Members of Nest's that are used here and are not its public API. A dot goes a level down. */
// prettier-ignore
const INTERNALS = {
  DependenciesScanner: ['scan'],
  InstanceLoader: ['createInstancesOfDependencies'],
  Injector: ['instantiateClass'],
  NestContainer: ['getModules', 'getDynamicMetadataByToken', '_contextOptions'],
  Module: ['container', 'token', 'metatype', 'name', 'distance', 'imports', 'providers', 'controllers', 'injectables', 'middlewares', 'getProviderByKey'],
  InstanceWrapper: ['id', 'token', 'name', 'metatype', 'inject', 'host', 'instance', 'isAlias', 'isTransient', 'isStatic', 'isDependencyTreeStatic', 'getCtorMetadata', 'getPropertiesMetadata', 'getEnhancersMetadata', 'getStaticTransientInstances'],
  NestApplicationContext: ['selectContextModule', 'callInitHook', 'callBootstrapHook', 'callDestroyHook', 'callBeforeShutdownHook', 'dispose', 'callShutdownHook', 'listenToShutdownSignals'],
  NestApplication: ['isInitialized', 'appOptions', 'httpAdapter', 'routesResolver.routerProxy.createProxy', 'socketModule', 'microservicesModule'],
  NestMicroservice: ['serverInstance', 'microserviceConfig', 'registerModules', 'socketModule', 'microservicesModule'],
  MicroservicesModule: ['clientsContainer.getAllClients'],
  SocketModule: ['close', 'socketsContainer.getAll', 'webSocketsController.subscribeMessages', 'webSocketsController.subscribeConnectionEvent', 'webSocketsController.subscribeDisconnectEvent'],
  Logger: ['staticInstanceRef', 'isBufferAttached'],
};

type Owner = keyof typeof INTERNALS;

/** Throws unless `target` has each of `members`. Without one, work would be skipped in silence. */
export function expectInternals(
  owner: Owner,
  target: unknown,
  members: readonly string[] = INTERNALS[owner],
): void {
  const missing = members.find((path) => !has(target, path.split('.')));
  if (missing === undefined) return;
  const version = nestVersion() ?? '(of unknown version)';
  throw new StartupError(
    'UNSUPPORTED_NEST',
    `Nest ${version} has no ${owner}.${missing}, which nestjs-startup relies on.`,
    {
      fix: 'upgrade nestjs-startup, or go back to the release of Nest that worked.',
    },
  );
}

/** What can be checked before the first provider is constructed. `wrapper` is a factory's. */
export function checkBeforeConstruction(wrapper: object): void {
  const context = NestApplicationContext.prototype;
  expectInternals('NestApplicationContext', context);
  expectInternals('InstanceWrapper', wrapper);
  // Nest 12 brought both of these, so one without the other has been renamed.
  if ('prepareClose' in context || 'hierarchyLevel' in wrapper) {
    expectInternals('NestApplicationContext', context, ['prepareClose']);
    expectInternals('InstanceWrapper', wrapper, ['hierarchyLevel']);
  }
  // Nest 11 has no such field until it is first set.
  if (!Reflect.has(Logger, 'isBufferAttached')) Logger.detachBuffer();
  expectInternals('Logger', Logger);
}

/** For an app that is about to call its first hook, by when it has set up its modules. */
export function checkApplication(target: object): void {
  const app = target as Internals & { getMicroservices?(): object[] };
  if (!('listen' in app)) return;
  expectInternals(app.getMicroservices ? 'NestApplication' : 'NestMicroservice', app);
  for (const connected of app.getMicroservices?.() ?? [])
    expectInternals('NestMicroservice', connected);
  const sockets = app.socketModule as Internals | undefined;
  // A microservice of Nest 11 sets up its gateways only after the hooks of init().
  if (sockets && (app.getMicroservices || sockets.webSocketsController))
    expectInternals('SocketModule', sockets);
  if (app.microservicesModule) expectInternals('MicroservicesModule', app.microservicesModule);
}

function has(target: unknown, [key, ...rest]: readonly string[]): boolean {
  if (!(key in Object(target))) return false;
  return rest.length === 0 || has((target as Internals)[key], rest);
}
