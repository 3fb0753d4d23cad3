// Only compiled: each line that expects an error fails the build if there is none.
import {
  ApplicationRunner,
  CommandLineRunner,
  EventListener,
  Lifecycle,
  SmartLifecycle,
  StartupModule,
} from 'nestjs-startup';

// @ts-expect-error: no run
@ApplicationRunner()
export class NoRun {}

// @ts-expect-error: no run
@CommandLineRunner()
export class NoRunEither {}

// @ts-expect-error: no stop
@SmartLifecycle()
export class NoStop {
  start() {}
}

// @ts-expect-error: no start
@Lifecycle()
export class NoStart {
  stop() {}
}

// @ts-expect-error: no onApplicationEvent
@EventListener(Date)
export class Deaf {}

// @ts-expect-error: not a duration
StartupModule.forRoot({ timeout: true });

StartupModule.forRoot({
  shutdown: { phaseTimeout: process.env.STOP, phaseTimeouts: { 1: process.env.STOP } },
});
