import { expect, test } from '@jest/globals';
import {
  activeProviders,
  ApplicationReadyEvent,
  ApplicationRunner,
  ConditionalOnProperty,
  Environment,
  EventListener,
  PostConstruct,
  PreDestroy,
  Profile,
  SmartLifecycle,
} from 'nestjs-startup';
import { inspect } from 'node:util';
import { create, failure, providerOf, start } from '../../support/app.js';
import { setVariable } from '../../support/cleanup.js';

const environmentOf = async (options) => (await create([], options)).module.get(Environment);

test('a property comes from setProperty, the arguments, the variable, then the option', async () => {
  setVariable('MAIL_SMTP_HOST', 'variable');
  const properties = { mail: { 'smtp-host': 'option' } };
  const environment = await environmentOf({ args: ['--mail.smtp-host=argument'], properties });
  expect(environment.getProperty('mail.smtp-host')).toBe('argument');
  environment.setProperty('mail.smtp-host', 'set');
  expect(environment.getProperty('mail.smtp-host')).toBe('set');
  const plain = await environmentOf({ properties });
  expect(plain.getProperty('mail.smtp-host')).toBe('variable');
  setVariable('MAIL_SMTP_HOST', undefined);
  expect(plain.getProperty('mail.smtp-host')).toBe('option');
});

test('values are strings, under nested, dotted or mixed keys', async () => {
  const properties: any = { 'a.b': { c: 0 }, off: false, list: [1, 'two'], nothing: null };
  properties.self = properties;
  const environment = await environmentOf({ args: ['--tag=a', '--tag=b', '--flag'], properties });
  const keys = ['a.b.c', 'self.off', 'list', 'tag', 'flag', 'a.b', 'nothing'];
  expect(keys.map((key) => environment.getProperty(key, 'fallback'))).toEqual([
    '0',
    'false',
    '1,two',
    'a,b',
    '',
    'fallback',
    'fallback',
  ]);
  expect(() => environment.getRequiredProperty('db.url')).toThrow(/"db.url" is not set[^]*DB_URL/);
});

test.each(['constructor', '__proto__', 'toString', 'hasOwnProperty'])(
  'a key named %s is like any other',
  async (key) => {
    expect(
      (await environmentOf({ properties: { a: {} } })).getProperty(`a.${key}.name`),
    ).toBeUndefined();
    expect((await environmentOf({})).getProperty(key)).toBeUndefined();
    expect((await environmentOf({ args: [`--${key}=1`] })).getProperty(key)).toBe('1');
    expect((await environmentOf({ properties: JSON.parse(`{"${key}":2}`) })).getProperty(key)).toBe(
      '2',
    );
  },
);

test('profiles come from the property, the option, NODE_ENV, or else default matches', async () => {
  setVariable('NODE_ENV', 'staging');
  const active = async (options) => (await environmentOf(options)).getActiveProfiles();
  expect(await active({ args: ['--startup.profiles= prod , eu,\r'], profiles: ['dev'] })).toEqual([
    'prod',
    'eu',
  ]);
  expect(await active({ profiles: ['dev'] })).toEqual(['dev']);
  expect(await active({})).toEqual(['staging']);
  expect((await environmentOf({})).matchesProfiles('default')).toBe(false);
  setVariable('NODE_ENV', undefined);
  const environment = await environmentOf({});
  expect([
    environment.getActiveProfiles(),
    environment.getDefaultProfiles(),
    environment.matchesProfiles('default'),
  ]).toEqual([[], ['default'], true]);
});

async function runs(condition, options) {
  let hasRun = false;
  await start(
    [
      providerOf(
        'Job',
        [],
        { run: () => (hasRun = true) },
        { '': condition, run: ApplicationRunner() },
      ),
    ],
    options,
  );
  return hasRun;
}

test.each<[string[], boolean]>([
  [['prod & !eu'], false],
  [['prod & !us'], true],
  [['dev', 'eu'], true],
  [['!(dev | us) & (prod)'], true],
  [['Prod'], false],
])('with prod and eu active, @Profile(%j) is %s', async (expressions, expected) => {
  expect(await runs(Profile(...expressions), { profiles: ['prod', 'eu'] })).toBe(expected);
});

test.each([
  ['a & b | c', 'mixes & and | without parentheses at position 7'],
  ['(a & b', 'needs ")" at position 7'],
  ['a &', 'needs a profile name at position 4'],
  ['a b', 'has an unexpected "b" at position 3'],
  ['a,b', 'has an unexpected "," at position 2'],
  ['', 'needs a profile name at position 1'],
])('the expression %j is refused with its position', async (expression, problem) => {
  const error = await failure([providerOf('Job', [], {}, { '': Profile(expression) })]);
  expect(error.code).toBe('INVALID_PROFILE');
  expect(error.message).toContain(
    `@Profile on Job: The profile expression "${expression}" ${problem}.`,
  );
});

test('an expression may have 1,000 characters and no more', async () => {
  const environment = await environmentOf({ profiles: ['ab'] });
  expect(environment.matchesProfiles(`${'('.repeat(499)}ab${')'.repeat(499)}`)).toBe(true);
  expect(() => environment.matchesProfiles('('.repeat(1_000_000))).toThrow('the limit is 1,000');
});

test.each<[any, any, boolean]>([
  [{ name: 'seed' }, undefined, false],
  [{ name: 'seed', matchIfMissing: true }, undefined, true],
  [{ name: 'seed', matchIfMissing: true }, ' FALSE\r', false],
  [{ name: 'seed' }, 'anything', true],
  [{ name: 'seed', havingValue: 'true' }, ' TRUE ', true],
  [{ name: 'seed', havingValue: false }, 'False', true],
  [{ name: 'seed', havingValue: 'true' }, 'yes', false],
  [{ prefix: 'app', name: 'seed' }, 'on', true],
  [{ prefix: 'app.', name: ['seed', 'other'] }, 'on', false],
])('@ConditionalOnProperty(%j) with the value %j is %s', async (options, seed, expected) => {
  expect(await runs(ConditionalOnProperty(options), { properties: { seed, app: { seed } } })).toBe(
    expected,
  );
});

test("a condition switches off this package's callbacks, and is inherited; Nest's still run", async () => {
  const log: string[] = [];
  @Profile('prod')
  @SmartLifecycle()
  class Base {
    @PostConstruct() up() {
      log.push('up');
    }
    afterPropertiesSet() {
      log.push('afterPropertiesSet');
    }
    start() {
      log.push('start');
    }
    stop() {
      log.push('stop');
    }
    @EventListener(ApplicationReadyEvent) ready() {
      log.push('ready');
    }
    @PreDestroy() down() {
      log.push('down');
    }
    onModuleInit() {
      log.push('onModuleInit');
    }
  }
  class Off extends Base {}
  class Partly {
    @PostConstruct() @Profile('prod') off() {
      log.push('off');
    }
    @PostConstruct() @Profile('dev') on() {
      log.push('on');
    }
  }
  const { app, startup } = await start([Off, Partly], { profiles: ['dev'] });
  await app.close();
  expect(log.sort()).toEqual(['on', 'onModuleInit']);
  expect(startup.report().tasks).toContainEqual(
    expect.objectContaining({ name: 'Partly.off', status: 'skipped', attempts: 0 }),
  );
});

test('activeProviders leaves switched-off classes out', () => {
  @Profile('prod')
  class Smtp {}
  @Profile('!prod')
  class Fake {}
  @ConditionalOnProperty({ name: 'audit' })
  class Audit {}
  class Always {
    @Profile('never') method() {}
  }
  const [smtp, fake] = [Smtp, Fake].map((useClass) => ({ provide: 'mailer', useClass }));
  expect(activeProviders([smtp, fake, Audit, Always], { profiles: ['prod'] })).toEqual([
    smtp,
    Always,
  ]);
  setVariable('AUDIT', 'TRUE');
  expect(activeProviders([Smtp, Fake, Audit])).toEqual([Fake, Audit]);
  expect(() => activeProviders([providerOf('Bad', [], {}, { '': Profile('a &') })])).toThrow(
    '@Profile on Bad',
  );
});

test('property values stay out of logs, errors, reports and inspection', async () => {
  const Job = providerOf(
    'Job',
    [],
    { run() {} },
    { '': ConditionalOnProperty({ name: 'password', havingValue: 'x' }), run: ApplicationRunner() },
  );
  const { app, logs, startup } = await start([Job], {
    args: ['--token=hunter2'],
    properties: { password: 'hunter2' },
  });
  const error = await failure([], { properties: ['hunter2'] as any });
  expect(
    inspect([logs, startup.report(), app.get(Environment), error], { depth: 9 }),
  ).not.toContain('hunter2');
});
