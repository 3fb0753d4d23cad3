import { runProgram } from '../../support/process.js';

/** Runs `test/fixtures/programs/background.ts`. */
export function startRecipe(RECIPE: string, env: object) {
  const program = runProgram('.build/programs/background.js', [], {
    RECIPE,
    NODE_ENV: 'test',
    ...env,
  });
  const url = async () => (await program.prints(/> (http:.*)\n/))[1];
  const get = async (path: string) => (await fetch(`${await url()}/${path}`)).text();
  const sent = () => program.said.flatMap((it) => /^sent (.*)/.exec(it)?.[1] ?? []);
  return { program, url, get, sent };
}

/** The same, and waits until it serves. */
export async function runRecipe(RECIPE: string, env: object) {
  const recipe = startRecipe(RECIPE, env);
  await recipe.url();
  return recipe;
}
