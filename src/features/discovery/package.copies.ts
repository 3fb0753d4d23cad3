import { oncePer } from '../../engine/once.per.js';

/** One loaded copy of this package. Copies of other versions read this, so it must keep its shape. */
export interface Copy {
  /** The file that was loaded. */
  readonly location: string;
  /** Names a callback that a class, or an entry of `providers`, has declared through this copy. */
  readonly describe: (provider: unknown) => string | undefined;
}

const KEY = Symbol.for('nestjs-startup:copies');

let own: Copy | undefined;

/** A test runner may load the package many times, so the list does not keep a copy alive. */
function listOfCopies(): Array<WeakRef<Copy>> {
  return ((globalThis as { [KEY]?: Array<WeakRef<Copy>> })[KEY] ??= []);
}

export function ownLocation(): string {
  return import.meta.url ?? 'a bundle';
}

/** Lets an app that runs on another copy find the declarations that were made through this one. */
export const announceCopy = oncePer((describe: Copy['describe']): void => {
  own = { location: ownLocation(), describe };
  listOfCopies().push(new WeakRef(own));
});

/** Copies of one version on one Nest share all their exports, so they count as one. */
export function otherCopies(): Copy[] {
  return listOfCopies()
    .flatMap((it) => it.deref() ?? [])
    .filter((it) => it !== own);
}
