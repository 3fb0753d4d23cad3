import { BullModule } from '@nestjs/bullmq';
import { Module } from '@nestjs/common';
import { BooksModule } from '../books/books.module.js';
import { DirectImporter, Importer, QUEUE, QueuedImporter } from './importer.js';
import { ImportsController } from './imports.controller.js';
import { InboxWatcher } from './inbox.watcher.js';

const url = process.env.REDIS_URL?.trim();

@Module({
  imports: [
    BooksModule,
    ...(url ? [BullModule.registerQueue({ name: QUEUE, connection: { url } })] : []),
  ],
  controllers: [ImportsController],
  providers: [InboxWatcher, { provide: Importer, useClass: url ? QueuedImporter : DirectImporter }],
})
export class ImportsModule {}
