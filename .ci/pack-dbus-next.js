// Writes dbus-rx-next-VERSION.tgz, which takes the place of the package dbus-next. Usage: pack-dbus-next.js [FOLDER]
//
// The package has a build of its own, so that it also loads under Jest 24, which dbus-next's dependents still use. That
// Jest knows neither the prefix `node:` nor `exports` in a package.json, and hides the newer globals from the code.
import { execFileSync } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, dirname, join, posix, relative, resolve } from 'node:path';
import { rollup } from 'rollup';
import { build, COMMONJS_MODULE, COMMONJS_OUTPUT } from '../rollup.config.js';
import { manifest } from './entries.js';

const root = join(import.meta.dirname, '..');
const { version, license, engines, dependencies, peerDependencies } = manifest;

/** The folder of the code and the declarations. The source maps lead from there to lib/. */
const CODE = COMMONJS_OUTPUT.dir;

const MAIN = `'use strict';
// A program that has dbus-rx itself shares that copy, so that its definitions and classes work on \`bus.rx\`.
let source;
try {
  source = require('dbus-rx/dbus-next');
} catch (error) {
  if (!['MODULE_NOT_FOUND', 'ERR_PACKAGE_PATH_NOT_EXPORTED'].includes(error.code)) throw error;
  source = require('./${CODE}/index.js');
}
exports.MessageBus = source.sessionBus.MessageBus;
`;

const MAIN_TYPES = `/// <reference lib="es2022" />
export * from './${CODE}/dbus-next/index.js';
export { MessageBus } from './${CODE}/dbus-next/message-bus.js';
`;

/** Programs that were written against dbus-next's declarations use its values unchecked, and give `name` any type. */
const UNTYPED = 'export type Untyped = any;\nexport interface Named {\n  name?: any;\n}\n';

/** The inner modules of dbus-next that its dependents import: where each finds its names, and those names. */
const INNER_MODULES = {
  'lib/service/interface': [
    'index',
    '.interface',
    'ACCESS_READ ACCESS_WRITE ACCESS_READWRITE property method signal Interface',
  ],
  'lib/validators': [
    'index',
    '.validators',
    ['BusName', 'ObjectPath', 'InterfaceName', 'MemberName']
      .map((kind) => `is${kind}Valid assert${kind}Valid`)
      .join(' '),
  ],
  'lib/signature': [`${CODE}/marshalling`, '', 'parseSignature collapseSignature'],
  'lib/message': [`${CODE}/marshalling`, '', 'marshall unmarshall unmarshalMessages'],
  'lib/message-type': ['index', '', 'Message'],
  'lib/variant': ['index', '', 'Variant'],
  'lib/errors': ['index', '', 'DBusError'],
  'lib/constants': ['index', '', 'NameFlag RequestNameReply ReleaseNameReply MessageType MessageFlag'],
};

/** One assignment for each name, so that `import` finds the names too. */
const reexports = (names, source = 'source') => names.map((name) => `exports.${name} = ${source}.${name};\n`).join('');

function innerModule([path, [source, part, names]]) {
  const from = `require('${posix.relative(dirname(path), source)}.js')${part}`;
  return [`${path}.js`, `'use strict';\nconst source = ${from};\n${reexports(names.split(' '))}`];
}

/** Only `exports` leads to a single module of RxJS. Without it, the whole of RxJS has the same names. */
const rxjsModule = (id) => `'use strict';
try {
  module.exports = require('${id}');
} catch {
  module.exports = require('rxjs');
}
`;

/** Comes before each file that uses one of these globals. */
const ABORT_CLASSES = `const {
  AbortController = require('util').transferableAbortController().constructor,
  AbortSignal = new AbortController().signal.constructor,
} = globalThis;`;

/** Joins the stand-in and the core. Returns the contents of each file by its path, and the names that an entry exports. */
async function buildCode() {
  const files = {};
  const pathOf = (id) => {
    if (id.endsWith(basename(COMMONJS_MODULE))) return `./${basename(id)}`;
    if (!id.startsWith('rxjs/')) return id.replace(/^node:/, '');
    files[`${CODE}/rxjs/${basename(id)}.js`] = rxjsModule(id);
    return `./rxjs/${basename(id)}.js`;
  };
  const { output, ...options } = build(['dbus-next/index', 'dbus-next/marshalling', 'dbus-next/wire-constants'], {
    ...COMMONJS_OUTPUT,
    dir: join(root, CODE),
    entryFileNames: ({ name }) => `${basename(name)}.js`,
    chunkFileNames: 'chunk-[name].js',
    paths: pathOf,
    intro: ({ modules }) =>
      Object.values(modules).some(({ code }) => /\bAbort(Controller|Signal)\b/.test(code)) ? ABORT_CLASSES : '',
  });
  const generated = (await (await rollup(options)).generate(output)).output;
  for (const { fileName, code, source } of generated) files[`${CODE}/${fileName}`] = code ?? source;
  return { files, namesOf: (entry) => generated.find(({ fileName }) => fileName === `${entry}.js`).exports };
}

const code = await buildCode();
const files = {
  ...code.files,
  ...Object.fromEntries(Object.entries(INNER_MODULES).map(innerModule)),
  'lib/bus.js': "'use strict';\nmodule.exports = require('../index.js').MessageBus;\n",
  'index.js': MAIN + reexports(code.namesOf('index')),
  'index.d.ts': MAIN_TYPES,
  [`${CODE}/dbus-next/untyped.d.ts`]: UNTYPED,
  'package.json': JSON.stringify({
    name: 'dbus-rx-next',
    version,
    description: 'The API of dbus-next 0.10.2, on dbus-rx',
    license,
    engines,
    main: 'index.js',
    types: 'index.d.ts',
    // mpris-service uses jsbi without declaring it, and compares our values with those of its version 2.
    dependencies: { ...dependencies, jsbi: '^2.0.5', rxjs: peerDependencies.rxjs },
    optionalDependencies: { koffi: peerDependencies.koffi },
  }),
};
// `lib/constants` has names from two modules.
files['lib/constants.js'] += reexports(code.namesOf('wire-constants'), `require('../${CODE}/wire-constants.js')`);

const folder = mkdtempSync(join(tmpdir(), 'dbus-rx-next-'));
try {
  for (const part of [CODE, 'lib']) {
    const isNeeded = (file) =>
      !/^(?:cli|testing|clients)$/.test(relative(join(root, part), file)) &&
      (/\.c?ts$/.test(file) || statSync(file).isDirectory());
    cpSync(join(root, part), join(folder, part), { recursive: true, filter: isNeeded });
  }
  cpSync(join(root, CODE, COMMONJS_MODULE), join(folder, CODE, basename(COMMONJS_MODULE)));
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
