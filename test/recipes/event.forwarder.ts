import { Injectable } from '@nestjs/common';
import { EventEmitter2 } from '@nestjs/event-emitter';
import { ApplicationReadyEvent, ContextClosedEvent, EventListener } from 'nestjs-startup';

@Injectable()
export class EventForwarder {
  constructor(private readonly emitter: EventEmitter2) {}

  @EventListener(ApplicationReadyEvent)
  ready(event: ApplicationReadyEvent) {
    return this.emitter.emitAsync('app.ready', event);
  }

  @EventListener(ContextClosedEvent)
  closed(event: ContextClosedEvent) {
    return this.emitter.emitAsync('app.closed', event);
  }
}
