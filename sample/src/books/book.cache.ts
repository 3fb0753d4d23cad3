import { Injectable } from '@nestjs/common';
import { Cron, CronExpression } from '@nestjs/schedule';
import { ApplicationRunner, EventListener } from 'nestjs-startup';
import type { Book } from './book.parser.js';
import { BooksAdded, Catalogue } from './catalogue.js';

@Injectable()
export class BookCache {
  books: Book[] = [];

  constructor(private readonly catalogue: Catalogue) {}

  @ApplicationRunner({ order: 3 })
  @EventListener(BooksAdded)
  async warm(): Promise<void> {
    this.books = await this.catalogue.list();
  }

  /** Other replicas add books too, and no event tells of those. */
  @Cron(CronExpression.EVERY_5_SECONDS)
  async refresh(): Promise<void> {
    await this.warm();
  }
}
