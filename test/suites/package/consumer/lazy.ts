// Loads a module that imports one of the app's, twice, and prints the warnings.
import { Injectable, Module, Scope } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { StartupModule, StartupService } from 'nestjs-startup';

@Injectable()
class Db {}

@Injectable({ scope: Scope.REQUEST })
class Transaction {}

@Injectable({ scope: Scope.TRANSIENT })
class Cursor {}

@Module({ providers: [Db, Transaction, Cursor], exports: [Db] })
class DbModule {}

@Module({ imports: [DbModule] })
class ReportsModule {}

@Module({ imports: [StartupModule.forRoot(), DbModule] })
class AppModule {}

async function main() {
  const logger = { log() {}, warn: (message: string) => console.log(message), error: console.log };
  const app = await NestFactory.createApplicationContext(AppModule, { logger });
  for (const _ of [1, 2]) await app.get(StartupService).load(() => ReportsModule);
  await app.close();
}
void main();
