// The cost of publishing one event, beside listeners of other classes. Run "npm run build" first.
import 'reflect-metadata';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ApplicationEventPublisher, StartupModule } from 'nestjs-startup';
import { median, printTable, ratioOf, ratioTarget, timed } from './support.mjs';

const [ROUNDS, EVENTS, OTHERS] = [15, 20_000, 10_000];

class Ordered {}

async function publisherBeside(others) {
  class AppModule {}
  Module({ imports: [StartupModule.forRoot({ args: [] })] })(AppModule);
  const app = await NestFactory.createApplicationContext(AppModule, { logger: false });
  const publisher = app.get(ApplicationEventPublisher);
  publisher.on(Ordered).subscribe();
  for (let count = 0; count < others; count++) publisher.on(class {}).subscribe();
  return publisher;
}

async function microsecondsEach(publisher) {
  const ms = await timed(async () => {
    for (let count = 0; count < EVENTS; count++) await publisher.publishEvent(new Ordered());
  });
  return (ms * 1000) / EVENTS;
}

const publishers = [await publisherBeside(0), await publisherBeside(OTHERS)];
const [alone, beside] = [[], []];
for (const publisher of publishers) await microsecondsEach(publisher);
for (let round = 0; round < ROUNDS; round++) {
  alone.push(await microsecondsEach(publishers[0]));
  beside.push(await microsecondsEach(publishers[1]));
}
printTable([
  { 'Other listeners': 0, 'µs for each event': median(alone).toFixed(2) },
  { 'Other listeners': OTHERS, 'µs for each event': median(beside).toFixed(2) },
]);
const ratio = ratioOf(beside.map((it, round) => it / alone[round]));
ratioTarget('an event beside 10,000 other listeners, against alone', ratio, { atMost: 1.25 });
