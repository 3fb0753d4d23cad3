import { EventEmitter } from 'node:events';
import { canCall } from '../../discovery/object.methods.js';
import { InFlight } from '../in-flight.js';
import type { TransportKind } from './transport.js';

interface GrpcServer {
  tryShutdown(done: () => void): void;
  forceShutdown(): void;
}

interface ServerGrpc {
  readonly grpcClient: GrpcServer;
}

export const GRPC: TransportKind = {
  name: 'gRPC',
  id: 4,
  mark: 'createUnaryServiceMethod',
  fits: ({ grpcClient }: ServerGrpc) => canCall(grpcClient, 'tryShutdown'),
  attach(server: ServerGrpc) {
    let grpc: GrpcServer | undefined;
    /** Only for naming: a `@GrpcStreamCall` handler returns long before its call ends. */
    const calls = new InFlight();
    return {
      advice: 'A stream that has no end of its own should end on startup.closing$.',
      get calls() {
        return calls.subjects;
      },
      onMessage(name, [call]) {
        if (!(call instanceof EventEmitter)) return;
        // The library emits this when a call ends, in whatever way.
        call.once('cancelled', calls.begin(name));
      },
      /** Sends GOAWAY, and resolves when every call has ended and been delivered. */
      stopTaking: () =>
        new Promise<void>((resolve) => (grpc = server.grpcClient).tryShutdown(resolve)),
      cut: () => grpc?.forceShutdown(),
    };
  },
};
