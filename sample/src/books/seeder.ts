import { Injectable, Logger } from '@nestjs/common';
import {
  ApplicationArguments,
  ApplicationRunner,
  ConditionalOnProperty,
  Order,
} from 'nestjs-startup';
import { readFile } from 'node:fs/promises';
import { DATABASE_URL } from '../database/database.js';
import { parseBooks } from './book.parser.js';
import { Catalogue } from './catalogue.js';

/** `--seed-file=books.json` replaces the built-in books, and `--seed=false` seeds none. */
@Injectable()
@ApplicationRunner({ once: DATABASE_URL && 'seed-v1' })
@Order(2)
@ConditionalOnProperty({ name: 'seed', matchIfMissing: true })
export class Seeder implements ApplicationRunner {
  constructor(private readonly catalogue: Catalogue) {}

  async run(args: ApplicationArguments): Promise<void> {
    const files = args.getOptionValues('seed-file') ?? [
      new URL('../../seed.json', import.meta.url),
    ];
    if (files.length === 0)
      throw new Error('--seed-file needs a value, as in --seed-file=books.json');
    for (const file of files) {
      const added = await this.catalogue.add(parseBooks(await readFile(file)));
      Logger.log(`Seeded ${added} books`, 'Seeder');
    }
  }
}
