import { BadRequestException, Body, Controller, HttpCode, Post } from '@nestjs/common';
import { StartupService } from 'nestjs-startup';
import { toBooks, type Book } from '../books/book.parser.js';
import { Importer } from './importer.js';

@Controller('books')
export class ImportsController {
  constructor(
    private readonly importer: Importer,
    private readonly startup: StartupService,
  ) {}

  /** Answers at once. Shutdown waits for the import all the same. */
  @Post()
  @HttpCode(202)
  add(@Body() body: unknown): void {
    const books = checked(body);
    void this.startup.track('import books', () => this.importer.import(books));
  }
}

function checked(body: unknown): Book[] {
  try {
    return toBooks(body);
  } catch (error) {
    throw new BadRequestException(`Nothing was imported, because ${(error as Error).message}.`);
  }
}
