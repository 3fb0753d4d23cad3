import { Module } from '@nestjs/common';
import { InjectConnection, MongooseModule } from '@nestjs/mongoose';
import type { Connection } from 'mongoose';
import { ApplicationRunner } from 'nestjs-startup';
import { backfill } from '../migrations/mongoose.js';

@Module({ imports: [MongooseModule.forRoot(process.env.DATABASE_URL!, { retryDelay: 1000 })] })
export class DatabaseModule {
  constructor(@InjectConnection() private readonly connection: Connection) {}

  @ApplicationRunner({ order: -100 })
  async migrate() {
    await backfill(this.connection);
  }
}
