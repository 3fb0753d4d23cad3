import { showList } from '../engine/errors/error.text.js';

/** Says what failed and why, what was undone, and what to try. */
export function failureText(
  { problem, fix }: { readonly problem: string; readonly fix: string },
  undone: readonly string[],
): string {
  const undoing = undone.length > 0 ? [`Undone: ${showList(undone, 20)}`] : [];
  return [problem, ...undoing, `Try: ${fix}`].join('\n');
}
