import type { Extension } from '../../application/extension.js';
import { wrapMethod } from '../../engine/patch.js';
import { hasMethods } from '../../features/discovery/object.methods.js';
import type { NestInternals } from '../../nest/nest.host.js';
import { followBehindInterceptors } from '../nested.handlers.js';
import { MicroserviceSource } from './microservice.source.js';
import type { TransportServer } from './transport.js';

const HELD_ADVICE = `check that its broker is up. With "holdIntake", startAllMicroservices() resolves at once, and it is startup that waits for the broker. If the app can run without that, make the call after listen().`;

export const TRANSPORTS: Extension = {
  name: 'microservices',
  loss: 'a microservice may take messages while the app starts or stops, and the launcher may not start it',
  needs: {
    NestMicroservice: 'microserviceConfig microservicesModule serverInstance.getHandlers',
    MicroservicesModule: 'listenersController.contextCreator.interceptorsConsumer.intercept',
  },
  supports: { '@nestjs/microservices': '11.0' },
  takesWork: (object) =>
    Object.hasOwn(object, 'serverInstance') && hasMethods(object, 'registerModules'),
  attach(app) {
    const { gate, host, launch } = app;
    const microservices = new Map<NestInternals, MicroserviceSource>();
    return {
      onApp(nest) {
        if (!nest.serverInstance) return;
        const isCustom = nest.microserviceConfig?.strategy !== undefined;
        const source = new MicroserviceSource(
          nest.serverInstance as TransportServer,
          isCustom,
          app,
        );
        followBehindInterceptors(
          nest.microservicesModule?.listenersController?.contextCreator,
          source.work,
        );
        microservices.set(nest, app.addSource(source));
        // A standalone microservice is not held, because it listens after the runners anyway.
        wrapMethod(nest, 'listen', (listen) => async () => {
          const isHeld = gate.isOff || (gate.isHolding && host.isConnected(nest));
          return isHeld ? gate.hold(source, source.name, listen, HELD_ADVICE) : listen();
        });
      },
      onIntake() {
        // The launcher needs no startAllMicroservices().
        for (const [nest, source] of launch ? microservices : []) {
          if (source.state === 'new') gate.hold(source, source.name, () => nest.listen!());
        }
      },
    };
  },
};
