// An app on the recipe that LIBRARY names. STOP picks how it takes SIGTERM.
import { Controller, Get, Module, type INestApplication } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ApplicationRunner, StartupModule, StartupService } from 'nestjs-startup';
import { setTimeout } from 'node:timers/promises';
import type { PrismaClient } from './generated/client.js';

const { LIBRARY, STOP } = process.env;
const recipe = await import(`./recipes/${LIBRARY}.js`);

const READS: Record<string, () => PromiseLike<unknown[]>> = {
  prisma: () => app.get('EXTENDED').note.findMany(),
  typeorm: () => own().dataSource.query('SELECT id FROM notes'),
  sequelize: () => own().sequelize.query('SELECT id FROM notes', { type: 'SELECT' }),
  mongoose: () => own().connection.collection('notes').find().toArray(),
  'mikro-orm': () => own().orm.em.fork().find('Note', {}),
  drizzle: async () => (await own().db.execute('SELECT id FROM notes')).rows,
  knex: () => app.get(recipe.Database).knex('notes'),
};
const own = () => app.get(recipe.DatabaseModule);

@Controller()
class Notes {
  /** It fails unless the migration has gone first. */
  @ApplicationRunner({ order: 0 }) seed() {
    return READS[LIBRARY!]();
  }

  @Get() async count() {
    await setTimeout(20); // So that shutdown always meets requests that have a query to come.
    return (await READS[LIBRARY!]()).length;
  }
}

const extended = {
  provide: 'EXTENDED',
  inject: [recipe.PrismaService],
  useFactory: (prisma: PrismaClient) => prisma.$extends({}),
};

@Module({
  imports: [StartupModule.forRoot(), recipe.DatabaseModule],
  controllers: [Notes],
  providers: LIBRARY === 'prisma' ? [extended] : [],
})
class AppModule {}

const app: INestApplication = await NestFactory.create(AppModule);
if (STOP === 'hooks') app.enableShutdownHooks();
// Nothing ends this process, so it exits only if every connection has been closed.
else process.once('SIGTERM', () => void app.close());
await app.listen(0, '127.0.0.1').then(
  async () => {
    const runners = app
      .get(StartupService)
      .report()
      .tasks.filter((it) => it.stage === 'runners');
    console.log(`> ${await app.getUrl()}\n> ${runners.length} runners`);
  },
  (error) => console.log(`> ${error.code}`),
);
