import { BadRequestException, Controller, Get, Query } from '@nestjs/common';
import { BookCache } from './book.cache.js';
import type { Book } from './book.parser.js';
import { Catalogue } from './catalogue.js';

@Controller('books')
export class BooksController {
  constructor(
    private readonly cache: BookCache,
    private readonly catalogue: Catalogue,
  ) {}

  @Get()
  list(@Query('title') title?: unknown): Book[] | Promise<Book[]> {
    if (title === undefined) return this.cache.books;
    if (typeof title === 'string' && !title.includes('\0')) return this.catalogue.search(title);
    throw new BadRequestException('Give "title" once, as plain text.');
  }
}
