import { runProgram } from '../../support/process.js';

/** Runs `test/fixtures/programs/background.ts`, and waits until it serves. */
export async function runRecipe(RECIPE: string, env: object) {
  const program = runProgram('.build/programs/background.js', [], {
    RECIPE,
    NODE_ENV: 'test',
    ...env,
  });
  const [, url] = await program.prints(/> (http:.*)\n/);
  const get = async (path: string) => (await fetch(`${url}/${path}`)).text();
  const sent = () => program.said.flatMap((it) => /^sent (.*)/.exec(it)?.[1] ?? []);
  return { program, get, sent };
}
