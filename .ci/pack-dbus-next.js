// Writes dbus-rx-next-VERSION.tgz, which takes the place of the package dbus-next. Usage: pack-dbus-next.js [FOLDER]
import { execFileSync } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, relative, resolve } from 'node:path';
import { manifest } from './entries.js';

const root = join(import.meta.dirname, '..');
const { version, license, engines, dependencies, peerDependencies } = manifest;

const INDEX = `'use strict';
// A program that has dbus-rx itself shares that copy, so that its definitions and classes work on \`bus.rx\`.
try {
  module.exports = require('dbus-rx/dbus-next');
} catch (error) {
  if (!['MODULE_NOT_FOUND', 'ERR_PACKAGE_PATH_NOT_EXPORTED'].includes(error.code)) throw error;
  module.exports = require('./dist/cjs/dbus-next/index.js');
}
`;

/** The inner modules of dbus-next that its dependents import: where each finds its names, and those names. */
const INNER_MODULES = {
  'lib/service/interface': [
    'index',
    'interface',
    'ACCESS_READ ACCESS_WRITE ACCESS_READWRITE property method signal Interface',
  ],
  'lib/signature': ['dist/cjs/dbus-next/marshalling', '', 'parseSignature collapseSignature'],
  'lib/message': ['dist/cjs/dbus-next/marshalling', '', 'marshall unmarshall unmarshalMessages'],
  'lib/message-type': ['index', '', 'Message'],
  'lib/variant': ['index', '', 'Variant'],
  'lib/errors': ['index', '', 'DBusError'],
};

function innerModule([path, [source, part, names]]) {
  const from = `require('${relative(dirname(path), source)}.js')${part && `.${part}`}`;
  const lines = names.split(' ').map((name) => `exports.${name} = source.${name};\n`);
  return [`${path}.js`, `'use strict';\nconst source = ${from};\n${lines.join('')}`];
}

const files = {
  'package.json': JSON.stringify({
    name: 'dbus-rx-next',
    version,
    description: 'The API of dbus-next 0.10.2, on dbus-rx',
    license,
    engines,
    main: 'index.js',
    types: 'dist/cjs/dbus-next/index.d.ts',
    // mpris-service uses jsbi without declaring it, and compares our values with those of its version 2.
    dependencies: { ...dependencies, jsbi: '^2.0.5', rxjs: peerDependencies.rxjs },
    optionalDependencies: { koffi: peerDependencies.koffi },
  }),
  'index.js': INDEX,
  // Programs that were written against dbus-next's declarations use its values without checks.
  'dist/cjs/dbus-next/untyped.d.ts': 'export type Untyped = any;\n',
  ...Object.fromEntries(Object.entries(INNER_MODULES).map(innerModule)),
};

const folder = mkdtempSync(join(tmpdir(), 'dbus-rx-next-'));
try {
  // The source maps in dist/cjs lead to lib.
  for (const part of ['dist/cjs', 'lib']) {
    const isNeeded = (file) => !/^(?:cli|testing|clients)$/.test(relative(join(root, part), file));
    cpSync(join(root, part), join(folder, part), { recursive: true, filter: isNeeded });
  }
  cpSync(join(root, 'LICENSE'), join(folder, 'LICENSE'));
  for (const [file, text] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, file)), { recursive: true });
    writeFileSync(join(folder, file), text);
  }
  const destination = resolve(process.argv[2] ?? root);
  execFileSync('npm', ['pack', '--loglevel=error', `--pack-destination=${destination}`], {
    cwd: folder,
    stdio: 'inherit',
  });
} finally {
  rmSync(folder, { recursive: true, force: true });
}
