import { Injectable } from '@nestjs/common';
import { ApplicationEventPublisher } from 'nestjs-startup';
import { Database } from '../database/database.js';
import type { Book } from './book.parser.js';

export class BooksAdded {}

@Injectable()
export class Catalogue {
  constructor(
    private readonly database: Database,
    private readonly publisher: ApplicationEventPublisher,
  ) {}

  list(): Promise<Book[]> {
    return this.database.query('SELECT id, title, author, year FROM books ORDER BY id');
  }

  search(text: string): Promise<Book[]> {
    return this.database.query(
      'SELECT id, title, author, year FROM books WHERE strpos(lower(title), lower($1)) > 0 ORDER BY id',
      [text],
    );
  }

  /** All or none. Gives how many were new. */
  async add(books: Book[]): Promise<number> {
    const added = await this.database.query(
      `INSERT INTO books (title, author, year)
       SELECT * FROM json_to_recordset($1::text::json) AS book (title text, author text, year integer)
       ON CONFLICT DO NOTHING RETURNING id`,
      [JSON.stringify(books)],
    );
    await this.publisher.publishEvent(new BooksAdded());
    return added.length;
  }
}
