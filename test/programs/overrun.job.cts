// A job that outlasts the drain, in the app's process or in a sandbox. It reports through files in
// `data.folder`, and `data.behaviour` says how it ends.
import fs = require('node:fs');
import timers = require('node:timers/promises');

export = async function overrun({ data: { folder, queue, behaviour } }, ...rest) {
  const signal: AbortSignal | undefined = rest[1];
  const has = (file: string) => fs.existsSync(`${folder}/${file}`);
  const report = (file: string) => fs.writeFileSync(`${folder}/${queue}.${file}`, `${process.pid}`);
  report('began');
  if (behaviour === 'hangs') await new Promise(() => {});
  try {
    // The process ends when Redis confirms that the job is back, so a few turns are no overlap.
    for (let turnsBesideSecond = 0; !has('finish');) {
      await timers.setTimeout(20, undefined, {
        signal: behaviour === 'obeys' ? signal : undefined,
      });
      if (behaviour === 'database' && has('database closed'))
        throw new Error('The pool has ended.');
      if (has(`${queue}.second`) && ++turnsBesideSecond === 10) report('overlapped');
    }
  } finally {
    report('ended');
  }
};
