import { Controller, Get } from '@nestjs/common';
import { StartupService, type ComponentHandle } from 'nestjs-startup';

@Controller('components')
export class ComponentsController {
  constructor(private readonly startup: StartupService) {}

  /** Each component's error is left out, because its message is not meant for a client. */
  @Get()
  list(): Array<Pick<ComponentHandle, 'name' | 'state' | 'failures'>> {
    return this.startup
      .components()
      .map(({ name, state, failures }) => ({ name, state, failures }));
  }
}
