import { showCount } from '../../engine/errors/error.text.js';
import type { PackageTime } from '../preload/preload.state.js';

/** The packages that the app itself imports, each with the time of those that it brings in. */
export function directPackages(packages: readonly PackageTime[]): PackageTime[] {
  const direct = new Map(
    packages
      .filter((it) => !it.importedBy || it.importers?.files)
      .map((it) => [it.name, { ...it }]),
  );
  for (const it of packages.filter(({ name }) => !direct.has(name))) {
    const owner = it.importedBy!.findLast((name) => direct.has(name));
    if (owner) direct.get(owner)!.durationMs += it.durationMs;
    else direct.set(it.name, { ...it });
  }
  return [...direct.values()].sort((a, b) => b.durationMs - a.durationMs);
}

/** As in `3 of your files and 1 package`. Empty if nothing is known to import it. */
export function showImporters({ importedBy = [], importers }: PackageTime): string {
  const { files = 0, packages = 0 } = importers ?? {};
  const own = files === 1 && importedBy.length === 1 ? importedBy[0] : `${files} of your files`;
  return [files && own, packages && showCount(packages, 'package')].filter(Boolean).join(' and ');
}
