import { expect, test } from '@jest/globals';
import { ApolloDriver } from '@nestjs/apollo';
import { Controller, Get, Injectable, Param, Scope, UseGuards } from '@nestjs/common';
import { CommandHandler, CqrsModule, EventBus, EventsHandler, ofType, Saga } from '@nestjs/cqrs';
import { EventEmitter2, EventEmitterModule, OnEvent } from '@nestjs/event-emitter';
import { GqlExecutionContext, GraphQLModule, Query, Resolver } from '@nestjs/graphql';
import { ApiOperation, DocumentBuilder, SwaggerModule } from '@nestjs/swagger';
import { TypeOrmModule } from '@nestjs/typeorm';
import { randomUUID } from 'node:crypto';
import { map } from 'rxjs';
import { DataSource } from 'typeorm';
import { beginDrain, listen, problemsIn } from '../../support/app.js';
import { gate, never } from '../../support/gates.js';
import { pool, POSTGRES_URL } from './stores.js';

test.each(['listener', 'async-listener', 'handler', 'saga', 'resolver'])(
  'what a request leaves to a %s is written before TypeORM closes',
  async (kind) => {
    const [table, slow, observer] = [`t${randomUUID().slice(0, 8)}`, gate(), pool()];
    await observer.query(`CREATE TABLE ${table} (kind text)`);
    class Paid {}
    class Shipped {}
    class Invoice {}
    @Injectable()
    class Audit {
      constructor(private readonly database: DataSource) {}
      async write() {
        await slow.pass();
        await this.database.query(`INSERT INTO ${table} VALUES ($1)`, [kind]);
      }
    }
    // Called on no instance, so that only the library's own call of its handler is followed.
    const write = () => Audit.prototype.write.call({ database: app.get(DataSource) });
    class Listeners {
      @OnEvent('listener') @OnEvent('async-listener', { async: true }) async hear() {
        await write();
      }
      @Saga() invoices = (events) =>
        events.pipe(
          ofType(Shipped),
          map(() => new Invoice()),
        );
    }
    @EventsHandler(Paid)
    class Receipts {
      async handle() {
        await write();
      }
    }
    @CommandHandler(Invoice)
    class Invoices {
      async execute() {
        await write();
      }
    }
    @Resolver()
    class Orders {
      constructor(private readonly audit: Audit) {}
      @Query('order') async order() {
        void this.audit.write();
        return 1;
      }
    }
    @Controller()
    class Api {
      @Get('emit/:kind') @ApiOperation({ summary: 'Emits' }) async emit(
        @Param('kind') name: string,
      ) {
        if (name.endsWith('listener')) app.get(EventEmitter2).emit(name);
        else app.get(EventBus).publish(name === 'saga' ? new Shipped() : new Paid());
      }
    }
    const imports = [
      EventEmitterModule.forRoot(),
      CqrsModule.forRoot(),
      TypeOrmModule.forRoot({ type: 'postgres', url: POSTGRES_URL }),
      GraphQLModule.forRoot({ driver: ApolloDriver, typeDefs: 'type Query { order: Int }' }),
    ];
    const providers = [Audit, Listeners, Receipts, Invoices, Orders];
    const { app, url, logs } = await listen(
      { imports, providers, controllers: [Api] },
      { shutdown: { awaitCalls: true } },
    );
    const { paths } = SwaggerModule.createDocument(app, new DocumentBuilder().build());
    expect(paths['/emit/{kind}'].get).toMatchObject({
      operationId: 'Api_emit',
      summary: 'Emits',
      parameters: [{ name: 'kind' }],
    });

    const headers = { 'content-type': 'application/json', connection: 'close' };
    await (kind === 'resolver'
      ? fetch(`${url}/graphql`, { method: 'POST', headers, body: '{"query":"{ order }"}' })
      : fetch(`${url}/emit/${kind}`, { headers }));
    const closing = await beginDrain(app);
    await observer.query('SELECT pg_sleep(0.2)'); // Time enough for a shutdown that does not wait.
    slow.open();
    await closing.done;
    const { rows } = await observer.query(`SELECT kind FROM ${table}`);
    expect([rows, problemsIn(logs)]).toEqual([[{ kind }], []]);
  },
);

test.each([Scope.DEFAULT, Scope.REQUEST])(
  "a resolver's guard in scope %d gets the declared function, and may answer without settling",
  async (scope) => {
    const declared = new WeakSet();
    const Known = (_, __, { value }: PropertyDescriptor) => void declared.add(value);
    @Injectable({ scope })
    class Guard {
      async canActivate(context) {
        const { req } = GqlExecutionContext.create(context).getContext();
        req.res.status(429).end(String(declared.has(context.getHandler())));
        return never();
      }
    }
    @Resolver()
    class Orders {
      @Query('order') @UseGuards(Guard) @Known async order() {}
    }
    const typeDefs = 'type Query { order: Int }';
    const { app, url, logs } = await listen(
      { imports: [GraphQLModule.forRoot({ driver: ApolloDriver, typeDefs })], providers: [Orders] },
      { shutdown: { awaitCalls: true, drainTimeout: '3s' } },
    );
    const headers = { 'content-type': 'application/json', connection: 'close' };
    const body = '{"query":"{ order }"}';
    const text = await (await fetch(`${url}/graphql`, { method: 'POST', headers, body })).text();
    await app.close();
    expect([text, problemsIn(logs)]).toEqual(['true', []]);
  },
);
