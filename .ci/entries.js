import { readFileSync } from 'node:fs';

export const manifest = JSON.parse(readFileSync(new URL('../package.json', import.meta.url), 'utf8'));

/** The module of each entry point, such as `wire/index` for `dbus-rx/wire`. */
export const ENTRIES = Object.fromEntries(
  Object.entries(manifest.exports).map(([path, { import: files }]) => [
    manifest.name + path.slice(1),
    files.default.slice('./dist/'.length, -'.js'.length),
  ]),
);
