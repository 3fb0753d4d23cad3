import { InjectQueue, Processor, WorkerHost } from '@nestjs/bullmq';
import { Injectable } from '@nestjs/common';
import type { Job, Queue } from 'bullmq';
import type { Book } from '../books/book.parser.js';
import { Catalogue } from '../books/catalogue.js';

export const QUEUE = 'imports';

export abstract class Importer {
  /** Says what became of them. */
  abstract import(books: Book[]): Promise<string>;
}

@Injectable()
export class DirectImporter implements Importer {
  constructor(private readonly catalogue: Catalogue) {}

  async import(books: Book[]): Promise<string> {
    return `${await this.catalogue.add(books)} new`;
  }
}

/** An ordinary processor. It takes no job before the migrations, and finishes its job at shutdown. */
@Processor(QUEUE)
export class QueuedImporter extends WorkerHost implements Importer {
  constructor(
    @InjectQueue(QUEUE) private readonly queue: Queue<Book[]>,
    private readonly catalogue: Catalogue,
  ) {
    super();
  }

  async import(books: Book[]): Promise<string> {
    await this.queue.add('books', books, { removeOnComplete: 100 });
    return `${books.length} queued`;
  }

  process({ data }: Job<Book[]>): Promise<number> {
    return this.catalogue.add(data);
  }
}
