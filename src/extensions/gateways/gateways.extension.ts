import type { Extension } from '../../application/extension.js';
import { whenSet } from '../../engine/patch.js';
import { GatewayClients } from './gateway.clients.js';
import { peersOf } from './gateway.server.js';
import { GatewaySource, type SocketModule } from './gateway.source.js';

export const GATEWAYS: Extension = {
  name: 'gateways',
  loss: "shutdown may not wait for gateways' handlers, or disconnect their clients in time",
  needs: {
    NestApplication: 'socketModule',
    NestMicroservice: 'socketModule',
    SocketModule: `close socketsContainer.getAll webSocketsController.subscribeMessages
      webSocketsController.subscribeConnectionEvent webSocketsController.subscribeDisconnectEvent
      webSocketsController.contextCreator.interceptorsConsumer.intercept`,
  },
  attach(app) {
    const sources: GatewaySource[] = [];
    const add = (module: SocketModule): void => {
      const gateways = app.addSource(new GatewaySource(module, app));
      app.addSource(new GatewayClients(gateways));
      sources.push(gateways);
    };
    return {
      heldResponses: () =>
        sources.flatMap((it) => it.servers.flatMap(peersOf)).flatMap((it) => it.poll ?? []),
      onApp(nest) {
        // Nest is still constructing the app, and Nest 12 loads the gateways' module only in init().
        if ('socketModule' in nest)
          whenSet(nest, 'socketModule', (it) => app.warnIfFails(() => add(it as SocketModule)));
      },
    };
  },
};
