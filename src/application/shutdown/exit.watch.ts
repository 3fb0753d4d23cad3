import { writeSync } from 'node:fs';
import { tryOrUndefined } from '../../engine/try.or.undefined.js';
import { showList } from '../../engine/errors/error.text.js';
import type { TaskRunner } from '../../engine/tasks/task.runner.js';
import { isExitingAtOnce } from '../../nest/process.signals.js';

/** The apps that are shutting down. They share one listener. */
const closing = new Set<TaskRunner>();

/** If the process exits before the returned function is called, prints the unfinished tasks. */
export function watchForExit(runner: TaskRunner): () => void {
  if (closing.size === 0) process.on('exit', report);
  closing.add(runner);
  return () => {
    closing.delete(runner);
    if (closing.size === 0) process.off('exit', report);
  };
}

/** Writes straight to standard error, because the app's logger may write only later. */
function report(): void {
  const names = [...closing].flatMap(({ running }) =>
    running.map(({ task }) => {
      const notes = [task.detail?.(), showList(task.unfinished?.() ?? [])].filter(Boolean);
      return notes.length > 0 ? `${task.name} (${notes.join(': ')})` : task.name;
    }),
  );
  const advice = isExitingAtOnce
    ? ''
    : ' Try: unless the app has crashed, remove process.exit() from signal listeners and shutdown hooks.';
  const line = `The process was exited during shutdown. Unfinished: ${showList([...names, 'the hooks that follow'])}.${advice}\n`;
  tryOrUndefined(() => writeSync(2, line)); // Standard error may be closed or full.
}
