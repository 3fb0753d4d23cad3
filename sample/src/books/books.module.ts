import { Module } from '@nestjs/common';
import { DatabaseChecks } from '../database/database.checks.js';
import { DatabaseModule } from '../database/database.module.js';
import { MigrationFiles } from '../database/migration.files.js';
import { Migrator } from '../database/migrator.js';
import { BookCache } from './book.cache.js';
import { BooksController } from './books.controller.js';
import { Catalogue } from './catalogue.js';
import { Seeder } from './seeder.js';

@Module({
  imports: [DatabaseModule],
  controllers: [BooksController],
  providers: [MigrationFiles, DatabaseChecks, Migrator, Seeder, Catalogue, BookCache],
  exports: [Catalogue],
})
export class BooksModule {}
