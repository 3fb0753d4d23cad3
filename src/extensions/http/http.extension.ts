import { ExternalContextCreator } from '@nestjs/core';
import type { Extension, Hooks } from '../../application/extension.js';
import type { ShutdownOptions } from '../../application/startup.options.js';
import { whenSet } from '../../engine/patch.js';
import { findProvider } from '../../nest/nest.container.js';
import { fastifyOf } from '../../nest/nest.host.js';
import type { RequestFinder } from '../calls/running.calls.js';
import { FastifySource } from './fastify.source.js';
import { HttpSource } from './http.source.js';

const ROUTES = 'routesResolver.routerExplorer.executionContextCreator';

export interface HttpHooks extends Hooks {
  /** Makes the function that tells what has become of the request that a call was given. */
  createRequestFinder(): RequestFinder;
}

export const HTTP: Extension = {
  name: 'http',
  loss: 'shutdown may not wait for HTTP requests and their handlers',
  needs: {
    NestApplication: `appOptions routesResolver.routerProxy.createProxy ${ROUTES}.create
      ${ROUTES}.interceptorsConsumer.intercept`,
    ExternalContextCreator: 'create interceptorsConsumer.intercept',
  },
  attach(app): HttpHooks {
    let endEventStreams: ShutdownOptions['endEventStreams'];
    const source = new HttpSource(
      ({ req }) =>
        endEventStreams === 'subscriptions'
          ? req.method === 'GET'
          : (endEventStreams ?? app.host.forcesConnectionsClosed),
      () => app.heldResponses(),
    );
    app.addSource(source);
    return {
      createRequestFinder: () => source.handlers.running.createFinder(),
      onOptions({ shutdown }) {
        endEventStreams = shutdown.endEventStreams;
        source.handlers.running.drainTimeout = shutdown.drainTimeout;
      },
      onServer: (server) => source.watch(server),
      onApp(nest) {
        if (!nest.httpAdapter) return;
        const fastify = fastifyOf(nest);
        if (fastify) app.addSource(new FastifySource(fastify));
        whenSet(nest, 'routesResolver', (it) =>
          app.warnIfFails(() => source.handlers.followRoutes(it)),
        );
        source.handlers.followResolvers(findProvider(nest, ExternalContextCreator));
      },
    };
  },
};
