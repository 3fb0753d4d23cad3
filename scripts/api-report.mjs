// Compares the public surface with the reports in docs/api. With --update, rewrites them.
// It also fails if an export or a member has no TSDoc.
import { Extractor, ExtractorConfig } from '@microsoft/api-extractor';
import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';

const { exports } = JSON.parse(readFileSync('package.json', 'utf8'));
const localBuild = process.argv.includes('--update');

for (const [path, conditions] of Object.entries(exports)) {
  if (!conditions.import) continue;
  const entry = resolve(conditions.import.types);
  const config = ExtractorConfig.prepare({
    packageJsonFullPath: resolve('package.json'),
    configObjectFullPath: undefined,
    configObject: {
      projectFolder: resolve('.'),
      mainEntryPointFilePath: entry,
      newlineKind: 'lf',
      compiler: {
        overrideTsconfig: {
          compilerOptions: { module: 'nodenext', types: ['node'], skipLibCheck: true },
          files: [entry],
        },
      },
      apiReport: {
        enabled: true,
        reportFileName: path === '.' ? 'index' : path.slice(2),
        reportFolder: resolve('docs/api'),
        reportTempFolder: resolve('.build/api'),
        includeForgottenExports: true,
      },
      messages: {
        compilerMessageReporting: { default: { logLevel: 'error' } },
        extractorMessageReporting: {
          default: { logLevel: 'none' },
          'ae-undocumented': { logLevel: 'error' },
        },
        tsdocMessageReporting: { default: { logLevel: 'none' } },
      },
    },
  });
  if (!Extractor.invoke(config, { localBuild }).succeeded) process.exitCode = 1;
}
if (process.exitCode)
  console.error(
    'Document what is named above. If a change of the API is meant, run: npm run api -- --update',
  );
