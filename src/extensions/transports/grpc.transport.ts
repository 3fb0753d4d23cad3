import { EventEmitter } from 'node:events';
import { canCall } from '../../features/discovery/object.methods.js';
import { INTAKE_HOOKS_ADVICE } from '../../features/initialization/intake.hooks.js';
import { TRANSFER, type TransportKind } from './transport.js';

interface GrpcServer {
  tryShutdown(done: () => void): void;
  forceShutdown(): void;
}

interface ServerGrpc {
  readonly grpcClient: GrpcServer;
}

const CALL = {
  ...TRANSFER,
  advice: `A stream that has no end of its own should end on startup.closing$. ${INTAKE_HOOKS_ADVICE}`,
};

export const GRPC: TransportKind = {
  name: 'gRPC',
  id: 4,
  mark: 'createUnaryServiceMethod',
  fits: ({ grpcClient }: ServerGrpc) => canCall(grpcClient, 'tryShutdown'),
  attach(server: ServerGrpc, work) {
    let grpc: GrpcServer | undefined;
    return {
      awaitsStreams: true,
      onMessage(name, args) {
        if (name === 'Health.Watch') return false;
        const call = args.find((it) => it instanceof EventEmitter);
        if (!call || (call as { cancelled?: boolean }).cancelled) return true;
        // A `@GrpcStreamCall` handler is given the call itself, and returns long before that ends.
        const end = work.begin(call === args[0] ? { ...CALL, kind: 'handler', name } : CALL);
        call.once('cancelled', end); // The library emits this however a call ends.
        return true;
      },
      /** Sends GOAWAY. The library then waits for every peer, silent or watching health too. */
      pause: () => (grpc = server.grpcClient).tryShutdown(work.begin({ kind: 'library' })),
      close(closeNest) {
        grpc?.forceShutdown();
        return closeNest();
      },
      dropWork: () => grpc?.forceShutdown(),
    };
  },
};
