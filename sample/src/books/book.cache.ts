import { Injectable } from '@nestjs/common';
import { ApplicationRunner, EventListener } from 'nestjs-startup';
import type { Book } from './book.parser.js';
import { BooksAdded, Catalogue } from './catalogue.js';

/** Other replicas add books too, and no event tells of those. */
const MAX_AGE = 5000;

@Injectable()
export class BookCache {
  private books: Book[] = [];
  private expiresAt = 0;

  constructor(private readonly catalogue: Catalogue) {}

  @ApplicationRunner({ order: 3 })
  @EventListener(BooksAdded)
  async warm(): Promise<void> {
    this.books = await this.catalogue.list();
    this.expiresAt = Date.now() + MAX_AGE;
  }

  async all(): Promise<Book[]> {
    if (Date.now() >= this.expiresAt) await this.warm();
    return this.books;
  }
}
