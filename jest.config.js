import { existsSync, readFileSync } from 'node:fs';

/** Maps each package that the folder `home` holds a copy of to that copy. */
function copiesIn(home) {
  const names = [`${home}/package.json`, `${home}/extras/package.json`]
    .filter(existsSync)
    .flatMap((it) => Object.keys(JSON.parse(readFileSync(it, 'utf8')).devDependencies));
  return {
    [`^(${names.join('|')})(/.*)?$`]: `<rootDir>/${home}/node_modules/$1$2`,
  };
}

// These start no process, so they need no build.
const SPECS = '<rootDir>/test/topics/**/*.spec.ts';

// These are about the package's own logic, so a third release of Nest would add nothing.
const NOT_ON_11_0 =
  '!**/properties/{broken-logger,components,containment,durations,graph-scheduler,parsers}.spec.ts';

const processSpecs = (names) => `<rootDir>/test/suites/process/${names}.process-spec.ts`;

// Every process test runs on Nest 12. Those that meet Nest's differences run on Nest 11 as well.
const ON_11_0 = '{launcher,construction,used-signals}';
const ON_11 = '{adopted-apps,await-calls,exits-and-sockets,graphql-and-terminus,never-silent}';

// The other broker tests are of the manual's recipes and of an option, where Nest's version is no factor.
const BROKERS_ON_11 = '{await-calls,drain-rules,overrun,queues,sources}';

const REQUIRED_ESM = '(path-to-regexp|cookie)';

const [major, minor] = process.versions.node.split('.').map(Number);
const canRequireEsm = major > 24 || (major === 24 && minor >= 9);

const project = (
  displayName,
  nestMajor,
  testMatch,
  home = nestMajor === 11 && 'test/installs/nest11',
) => ({
  displayName,
  testMatch,
  // The oldest releases repeat tests anyway, so they do it with `shutdown.awaitCalls` on.
  globals: {
    NEST_MAJOR: nestMajor,
    NEST_HOME: home,
    AWAIT_CALLS: displayName.startsWith('oldest'),
  },
  extensionsToTreatAsEsm: ['.ts'],
  transform: {
    '\\.ts$': ['ts-jest', { useESM: true, tsconfig: 'test/tsconfig.json' }],
    // Fastify's plugins require() these ES modules, which Jest can do only from Node 24.9.
    [`/${REQUIRED_ESM}/.+\\.js$`]: [
      'ts-jest',
      {
        tsconfig: {
          allowJs: true,
          isolatedModules: true,
          module: 'commonjs',
          esModuleInterop: true,
        },
      },
    ],
  },
  transformIgnorePatterns: [
    canRequireEsm ? '/node_modules/' : `/node_modules/(?!(.+/)?${REQUIRED_ESM}/)`,
  ],
  setupFilesAfterEnv: ['<rootDir>/test/support/setup.ts'],
  modulePathIgnorePatterns: ['/\\.build/', '<rootDir>/dist', '<rootDir>/test/installs/databases'],
  moduleNameMapper: {
    '^nestjs-startup$': '<rootDir>/src/index.ts',
    '^nestjs-startup/testing$': '<rootDir>/src/tools/testing/index.ts',
    '^nestjs-startup/opentelemetry$': '<rootDir>/src/extensions/opentelemetry/index.ts',
    '^nestjs-startup/(postgres|redis)$': '<rootDir>/src/features/coordination/$1/index.ts',
    ...(home && copiesIn(home)),
  },
  resolver: '<rootDir>/test/support/resolver.cjs',
});

export default {
  testTimeout: 30_000,
  maxWorkers: 2,
  // Node never frees an ES module that Jest has loaded.
  workerIdleMemoryLimit: '1500MB',
  // A worker of that size takes longer to exit than Jest's default allows.
  workerGracefulExitTimeout: 5000,
  collectCoverageFrom: ['src/**/*.ts'],
  coverageProvider: 'v8',
  coverageDirectory: '.build/coverage',
  coverageReporters: ['text-summary', 'html'],
  projects: [
    project('nest12', 12, [SPECS]),
    project('nest11', 11, [SPECS]),
    project(
      'oldest12',
      12,
      ['<rootDir>/test/topics/{startup,shutdown}/*.spec.ts'],
      'test/installs/oldest/12',
    ),
    project('oldest11', 11, [SPECS, NOT_ON_11_0, processSpecs(ON_11_0)], 'test/installs/oldest/11'),
    project('process12', 12, [processSpecs('*')]),
    project('process11', 11, [processSpecs(ON_11)]),
    project('services', 12, ['<rootDir>/test/suites/services/*.spec.ts']),
    project('databases', 12, ['<rootDir>/test/suites/services/*.database-spec.ts']),
    project('brokers12', 12, ['<rootDir>/test/suites/services/*.broker-spec.ts']),
    project('brokers11', 11, [`<rootDir>/test/suites/services/${BROKERS_ON_11}.broker-spec.ts`]),
    project('differential12', 12, ['<rootDir>/test/suites/services/*.differential-spec.ts']),
    project('differential11', 11, ['<rootDir>/test/suites/services/*.differential-spec.ts']),
  ],
};
