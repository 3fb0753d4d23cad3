// A worker whose only job has not begun at ready.
import { Module } from '@nestjs/common';
import { Cron, ScheduleModule } from '@nestjs/schedule';
import { StartupApplication, StartupModule } from 'nestjs-startup';
import { say } from './say.js';

class Reports {
  @Cron('* * * * * *', { initialDelay: 200, disabled: Boolean(process.env.DISABLED) }) send() {
    say('sent');
  }
}

@Module({
  imports: [StartupModule.forRoot({ holdIntake: true }), ScheduleModule.forRoot()],
  providers: [Reports],
})
class AppModule {}

await StartupApplication.run(AppModule, { web: false });
