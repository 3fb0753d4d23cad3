import { expect, test } from '@jest/globals';
import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempFolder } from '../../support/cleanup.js';
import { until } from '../../support/gates.js';
import { freePort } from '../../support/network.js';
import { runProgram } from '../../support/process.js';

const book = (title: string) =>
  `{\r\n "title": " ${title} ",\r\n "author": "Brontë, ]",\r\n "year": "1847",\r\n}\r\n`;

test('the sample migrates, seeds, serves, imports dropped files and stops on Ctrl+C', async () => {
  const [inbox, port] = [tempFolder(), await freePort()];
  const files = {
    'plain.json': book('Plain'),
    'bom.JSON': `\uFEFF[${book('Bom')},]`,
    'utf16.json': Buffer.from(`\uFEFF${book('Utf16')}`, 'utf16le'),
    'proto.json': '{"__proto__": {"year": 1}, "constructor": 1, "Title": "Proto", "author": "A"}',
  };
  writeFileSync(join(inbox, 'before.json'), book('Before'));
  const sample = runProgram('sample/dist/main.js', [`--catalogue.inbox=${inbox}`], {
    PORT: String(port),
  });
  await sample.prints(
    new RegExp(`Applied 001[^]*Applied 002[^]*Seeded 3[^]*Ready at http://.*:${port}/books`),
  );

  for (const [name, content] of Object.entries(files)) writeFileSync(join(inbox, name), content);
  writeFileSync(join(inbox, 'bad.json'), `[${book('Partly')}, {"title": "No author"}]`);
  for (const name of ['before.json', ...Object.keys(files)])
    await sample.prints(`Imported ${name}: 1 new`);
  await sample.prints('Kept bad.json, because book 2 has no "author"');

  const books: any = await (await fetch(`http://127.0.0.1:${port}/books`)).json();
  expect(
    books
      .slice(3)
      .map(({ title, author, year }) => `${title}|${author}|${year}`)
      .sort(),
  ).toEqual([
    'Before|Brontë, ]|1847',
    'Bom|Brontë, ]|1847',
    'Plain|Brontë, ]|1847',
    'Proto|A|null',
    'Utf16|Brontë, ]|1847',
  ]);
  expect(await (await fetch(`http://127.0.0.1:${port}/books?title=';--`)).json()).toEqual([]);
  expect(readdirSync(inbox).sort()).toEqual(['bad.json', 'imported']);

  const post = (body) =>
    fetch(`http://127.0.0.1:${port}/books`, {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body,
    });
  expect([
    (await post('{"title":"Posted"}')).status,
    (await post('{"title":"Posted","author":"A"}')).status,
  ]).toEqual([400, 202]);
  await until(async () =>
    (await (await fetch(`http://127.0.0.1:${port}/books`)).text()).includes('Posted'),
  );
  expect([await sample.stop('SIGINT'), sample.stderr]).toEqual([0, '']);
}, 120_000);

test('the sample refuses to start if a migration uses a banned function, and names the file', async () => {
  const folder = tempFolder();
  writeFileSync(join(folder, '007-slow.sql'), 'SELECT PG_SLEEP (60);');
  const sample = runProgram('sample/dist/main.js', [`--catalogue.sql=${folder}`], { PORT: '0' });
  expect(await sample.exited).toBe(1);
  expect(sample.stderr).toMatch(
    /refused by 1 check:\n- DatabaseChecks.noBannedFunction: .*007-slow.sql\nUndone: EmbeddedDatabase/,
  );
}, 120_000);
