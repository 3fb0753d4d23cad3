/** Prints a line that tests can tell from the log. */
export function say(line: unknown) {
  process.stdout.write(`> ${String(line)}\n`);
}
