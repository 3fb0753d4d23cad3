import { Module } from '@nestjs/common';
import { Database, DATABASE_URL } from './database.js';
import { EmbeddedDatabase } from './embedded.database.js';
import { PostgresDatabase } from './postgres.database.js';

@Module({
  providers: [
    {
      provide: Database,
      useFactory: async () =>
        DATABASE_URL ? new PostgresDatabase() : await EmbeddedDatabase.open(),
    },
  ],
  exports: [Database],
})
export class DatabaseModule {}
