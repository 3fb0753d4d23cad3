import { warnOfRefusals } from '../../application/drain/work.source.js';
import { patch, wrapMethod } from '../../engine/patch.js';
import { canCall } from '../../features/discovery/object.methods.js';
import { brokerAway, type TransportKind } from './transport.js';

interface Packet {
  readonly cmd: string;
  readonly qos?: number;
}

interface Session {
  readonly properties?: { readonly sessionExpiryInterval?: number };
}

interface Client {
  readonly connected: boolean;
  readonly options: Session & {
    readonly clean?: boolean;
    readonly protocolVersion?: number;
    resubscribe?: boolean;
  };
  /** The broker's answer, which may overrule the options. */
  readonly connackPacket?: Session;
  readonly stream?: { destroy(): void };
  emit(event: string, ...args: unknown[]): boolean;
  on(event: 'packetreceive', listener: (packet: Packet) => void): void;
  off(event: 'packetreceive', listener: (packet: Packet) => void): void;
  _sendPacket(packet: Packet, done?: () => void, ...rest: unknown[]): void;
  unsubscribeAsync(topics: string[]): Promise<unknown>;
  endAsync(): Promise<void>;
  end(force: boolean): void;
}

interface ServerMqtt {
  readonly mqttClient: Client;
  readonly options?: { readonly subscribeOptions?: { readonly qos?: number } };
  getHandlers(): Map<string, { readonly extras?: { readonly qos?: number } }>;
}

export const MQTT: TransportKind = {
  name: 'MQTT',
  id: 3,
  mark: 'createMqttClient',
  fits: ({ mqttClient }: ServerMqtt) =>
    canCall(mqttClient, '_sendPacket') && canCall(mqttClient, 'unsubscribeAsync'),
  attach(server: ServerMqtt) {
    let client: Client | undefined;
    let dropped = 0;
    return {
      async pause() {
        client = server.mqttClient;
        patch(client.options, 'resubscribe', () => false);
        const isPersistent = keepsSession(client);
        const wasConnected = client.connected;
        // The broker keeps messages for a session only while that stays subscribed.
        const topics = [...server.getHandlers()]
          .filter(
            ([, { extras }]) =>
              !isPersistent || !(extras?.qos ?? server.options?.subscribeOptions?.qos),
          )
          .map(([topic]) => topic);
        if (wasConnected && topics.length > 0) await client.unsubscribeAsync(topics);
        if (isPersistent) leaveWithBroker(client, () => dropped++);
        if (!wasConnected) throw brokerAway();
      },
      flush: () => (client!.connected ? roundTrip(client!) : Promise.reject(brokerAway())),
      async close(closeNest) {
        warnOfRefusals(dropped);
        // Nest 11 does not wait for this.
        if (client!.connected) await client!.endAsync();
        return closeNest();
      },
      dropWork() {
        client?.end(true);
        client?.stream?.destroy();
      },
    };
  },
};

/** Whether the broker keeps this client's messages while it is away. */
function keepsSession({ options, connackPacket }: Client): boolean {
  const expiry = connackPacket?.properties?.sessionExpiryInterval;
  const seconds = expiry ?? options.properties?.sessionExpiryInterval ?? 0;
  return options.clean === false && (options.protocolVersion !== 5 || seconds > 0);
}

/**
 * Neither handles nor acknowledges what still arrives, so the broker sends it again to the next
 * process. A message of QoS 2 is emitted only once it has been acknowledged, so it is handled.
 */
function leaveWithBroker(client: Client, onDropped: () => void): void {
  wrapMethod(client, '_sendPacket', (send) => (packet, done, ...rest) => {
    if (packet.cmd === 'puback' || packet.cmd === 'pubrec') done?.();
    else send(packet, done, ...rest);
  });
  wrapMethod(client, 'emit', (emit) => (event, ...args) => {
    const qos = event === 'message' ? (args[2] as Packet).qos : 2;
    if (qos === 0) onDropped();
    return qos === 2 && emit(event, ...args);
  });
}

function roundTrip(client: Client): Promise<void> {
  return new Promise((resolve) => {
    const onPacket = ({ cmd }: Packet): void => {
      if (cmd !== 'pingresp') return;
      client.off('packetreceive', onPacket);
      resolve();
    };
    client.on('packetreceive', onPacket);
    client._sendPacket({ cmd: 'pingreq' });
  });
}
