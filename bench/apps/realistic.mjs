// Writes an app as people build them: TypeORM, GraphQL, Swagger, BullMQ, Terminus, pino, and 30
// feature modules of five files each. It tells its parent when it is ready.
import { cpSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

const FEATURES = 30;

const feature = (name, path) => ({
  entity: `import { Field, Int, ObjectType } from '@nestjs/graphql';
import { ApiProperty } from '@nestjs/swagger';
import { Column, Entity, PrimaryGeneratedColumn } from 'typeorm';
@Entity() @ObjectType() export class ${name} {
  @PrimaryGeneratedColumn() @Field(() => Int) @ApiProperty() id: number;
  ${['title', 'owner', 'note'].map((it) => `@Column() @Field() @ApiProperty() ${it}: string;`).join('\n')}
}`,
  service: `import { Injectable } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { ${name} } from './entity.js';
@Injectable() export class ${name}Service {
  constructor(@InjectRepository(${name}) private readonly rows) {}
  all() { return this.rows.find(); }
  save(row) { return this.rows.save(row); }
}`,
  controller: `import { Body, Controller, Get, Post } from '@nestjs/common';
import { ${name} } from './entity.js';
import { ${name}Service } from './service.js';
@Controller('${path}') export class ${name}Controller {
  constructor(private readonly service: ${name}Service) {}
  @Get() all() { return this.service.all(); }
  @Post() save(@Body() row: ${name}) { return this.service.save(row); }
}`,
  resolver: `import { Query, Resolver } from '@nestjs/graphql';
import { ${name} } from './entity.js';
import { ${name}Service } from './service.js';
@Resolver() export class ${name}Resolver {
  constructor(private readonly service: ${name}Service) {}
  @Query(() => [${name}]) ${path}() { return this.service.all(); }
}`,
  module: `import { Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { ${name}Controller } from './controller.js';
import { ${name} } from './entity.js';
import { ${name}Resolver } from './resolver.js';
import { ${name}Service } from './service.js';
@Module({ imports: [TypeOrmModule.forFeature([${name}])], controllers: [${name}Controller], providers: [${name}Service, ${name}Resolver] })
export class ${name}Module {}`,
});

const LEAK_CHECK = `if (process.env.FIND_LEAKS) {
  await app.close();
  const testing = 'nestjs-startup/testing';
  return process.send(await (await import(testing)).findLeaks(app));
}`;

const DRY_RUN = `if (process.env.STARTUP_DRY_RUN) return StartupApplication.run(AppModule);`;

const main = (names, withModule) => `import { ApolloDriver } from '@nestjs/apollo';
import { BullModule, Processor, WorkerHost } from '@nestjs/bullmq';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { GraphQLModule } from '@nestjs/graphql';
import { DocumentBuilder, SwaggerModule } from '@nestjs/swagger';
import { TerminusModule } from '@nestjs/terminus';
import { TypeOrmModule } from '@nestjs/typeorm';
import { Logger, LoggerModule } from 'nestjs-pino';
${withModule ? "import { StartupApplication, StartupModule, StartupService } from 'nestjs-startup';" : ''}
${names.map((it) => `import { ${it}Module } from './${it}/module.js';`).join('\n')}
@Processor('mail') class Mail extends WorkerHost { async process() {} }
@Module({
  imports: [
    ${withModule ? 'StartupModule.forRoot({ holdIntake: true, shutdown: { awaitCalls: Boolean(process.env.AWAIT_CALLS) } }),' : ''}
    LoggerModule.forRoot(),
    TypeOrmModule.forRoot({ type: 'postgres', url: process.env.POSTGRES_URL, autoLoadEntities: true }),
    GraphQLModule.forRoot({ driver: ApolloDriver, autoSchemaFile: true }),
    BullModule.forRoot({ connection: { url: process.env.REDIS_URL } }),
    BullModule.registerQueue({ name: 'mail' }),
    TerminusModule,
    ${names.map((it) => `${it}Module`).join()}
  ],
  providers: [Mail],
})
class AppModule {}
async function bootstrap() {
${withModule ? DRY_RUN : ''}
const app = await NestFactory.create(AppModule, { bufferLogs: true });
app.useLogger(app.get(Logger));
SwaggerModule.setup('api', app, () => SwaggerModule.createDocument(app, new DocumentBuilder().build()));
await app.enableShutdownHooks().listen(0, '127.0.0.1');
${withModule ? LEAK_CHECK : ''}
process.send(${withModule ? 'app.get(StartupService).report().boot' : '{}'});
}
void bootstrap();`;

/** Returns the folder of `with.js` and `without.js`. `module` is `esnext` or `commonjs`. */
export async function writeRealisticApp(folder, module = 'esnext') {
  const { default: ts } = await import('typescript');
  const compilerOptions = {
    target: 'es2023',
    module,
    experimentalDecorators: true,
    emitDecoratorMetadata: true,
  };
  const write = (path, source) =>
    writeFileSync(
      join(folder, `${path}.js`),
      ts.transpileModule(source, { compilerOptions }).outputText,
    );
  rmSync(folder, { recursive: true, force: true });
  const names = Array.from({ length: FEATURES }, (_, index) => `Thing${index}`);
  for (const name of names) {
    mkdirSync(join(folder, name), { recursive: true });
    for (const [file, source] of Object.entries(feature(name, name.toLowerCase())))
      write(`${name}/${file}`, source);
  }
  write('with', main(names, true));
  write('without', main(names, false));
  const type = module === 'commonjs' ? 'commonjs' : 'module';
  writeFileSync(`${folder}/package.json`, JSON.stringify({ name: 'realistic', type }));
  // The package is copied in, as an install would put it.
  for (const it of ['package.json', 'dist'])
    cpSync(it, `${folder}/node_modules/nestjs-startup/${it}`, { recursive: true });
  return folder;
}
