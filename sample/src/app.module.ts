import { Module, type INestApplication, Logger } from '@nestjs/common';
import { ScheduleModule } from '@nestjs/schedule';
import { ApplicationReadyEvent, EventListener, StartupModule } from 'nestjs-startup';
import { PostgresCoordinator } from 'nestjs-startup/postgres';
import { BooksModule } from './books/books.module.js';
import { ComponentsController } from './components.controller.js';
import { Database } from './database/database.js';
import { DatabaseModule } from './database/database.module.js';
import { PostgresDatabase } from './database/postgres.database.js';
import { ImportsModule } from './imports/imports.module.js';

@Module({
  imports: [
    StartupModule.forRootAsync({
      imports: [DatabaseModule],
      inject: [Database],
      useFactory: (database: Database) => ({
        holdIntake: true,
        probes: true,
        shutdown: { delay: Number(process.env.SHUTDOWN_DELAY_MS ?? 0) },
        coordinator:
          database instanceof PostgresDatabase ? new PostgresCoordinator(database.pool) : undefined,
      }),
    }),
    ScheduleModule.forRoot(),
    BooksModule,
    ImportsModule,
  ],
  controllers: [ComponentsController],
})
export class AppModule {
  @EventListener(ApplicationReadyEvent)
  async announce({ source }: ApplicationReadyEvent): Promise<void> {
    const app = source as INestApplication;
    // An e2e test is ready without having listened.
    if (app.getHttpServer().listening)
      Logger.log(`Ready at ${await app.getUrl()}/books`, 'Catalogue');
  }
}
