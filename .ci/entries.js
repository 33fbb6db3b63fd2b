import { readFileSync } from 'node:fs';
import { join } from 'node:path';

export const manifest = JSON.parse(readFileSync(new URL('../package.json', import.meta.url), 'utf8'));

/** The module of each entry point, such as `wire/index` for `dbus-rx/wire`. */
export const ENTRIES = Object.fromEntries(
  Object.entries(manifest.exports).map(([path, { import: files }]) => [
    manifest.name + path.slice(1),
    files.default.slice('./dist/'.length, -'.js'.length),
  ]),
);

/** The TypeScript file of an entry point, such as `lib/wire/index.ts` for `dbus-rx/wire`, as an absolute path. */
export const sourceOf = (name) => join(import.meta.dirname, '../lib', `${ENTRIES[name]}.ts`);
