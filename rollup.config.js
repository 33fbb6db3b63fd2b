import { cpSync, readdirSync, statSync, writeFileSync } from 'node:fs';
import { dirname, relative, resolve } from 'node:path';
import ts from 'typescript';
import { ENTRIES } from './.ci/entries.js';

const LIBRARIES = Object.values(ENTRIES);

/** The parts that Node loads on first use, each by the modules through which the rest reaches it. */
const LATE_PARTS = {
  streams: ['streams/stream'],
  mirror: ['proxy/managed-objects', 'proxy/property-watch', 'proxy/property-cache'],
  xml: ['schema/xml-tree', 'schema/read-introspection'],
  monitor: ['connection/monitor'],
  service: ['service/dispatcher', 'service/export', 'service/raw-calls'],
};
const LATE_PACKAGES = ['rxjs', 'jsbi', 'node:child_process', 'node:os'];

const fileOf = (name) => resolve('build', `${name}.js`);

/** Puts a module in the first of these parts that reaches it without passing through another. The core has what late parts share. */
function chunksOf(parts) {
  const doors = new Map(Object.entries(parts).flatMap(([part, names]) => names.map((name) => [fileOf(name), part])));
  return (id, { getModuleInfo }) => {
    const reached = new Set([id]);
    for (const each of reached) if (!doors.has(each)) getModuleInfo(each).importers.forEach((by) => reached.add(by));
    const users = Array.from(reached, (each) => doors.get(each));
    const [first, second] = Object.keys(parts).filter((part) => users.includes(part));
    if (getModuleInfo(id).isEntry) return undefined;
    return first in LATE_PARTS && second !== undefined ? 'core' : first;
  };
}

/** Node takes about a millisecond to load each module, so the compiler's output is joined into a few files. */
function joined(entries, lateParts, output, plugin) {
  return {
    input: Object.fromEntries(entries.map((entry) => [entry, fileOf(entry)])),
    external: (id) => !id.startsWith('.') && !id.startsWith('/'),
    treeshake: { moduleSideEffects: 'no-external' },
    output: {
      manualChunks: chunksOf({ wire: ['wire/index'], core: ['index'], ...lateParts }),
      chunkFileNames: 'chunks/[name].js',
      minifyInternalExports: false,
      hoistTransitiveImports: false,
      generatedCode: 'es2015',
      ...output,
    },
    plugins: plugin ? [plugin] : [],
    onwarn(warning) {
      // The core and a late part require each other, but not while either is loading.
      if (warning.code !== 'CIRCULAR_CHUNK') throw new Error(warning.message);
    },
  };
}

/**
 * Rollup's CommonJS reads each import as a member of its module, so a stand-in can put off the loading until then.
 * Under Jest nothing is put off, because its registry of modules may be reset or gone later.
 */
function deferLateParts(code) {
  const isLate = (id) =>
    LATE_PACKAGES.some((name) => id.startsWith(name)) ||
    Object.keys(LATE_PARTS).some((part) => id.endsWith(`/${part}.js`));
  const deferred = [];
  const rewritten = code.replace(/^const (\S+) = require\('(.*)'\);$/gm, (line, name, id) => {
    if (!isLate(id)) return line;
    deferred.push(`${name} = require('${id}');`);
    return `let ${name} = new Proxy({}, { get: (_, key) => (${name} = require('${id}'))[key] });`;
  });
  return deferred.length === 0 ? code : `${rewritten}\nif (process.env.JEST_WORKER_ID) { ${deferred.join(' ')} }`;
}

/** They are a quarter of what Node would read and scan at each start. The declarations keep theirs. */
function withoutComments(code) {
  return ts.transpile(code, { target: ts.ScriptTarget.ESNext, removeComments: true });
}

/** Gives the CommonJS build its own copy of the declarations, and an ES module for each entry point that passes it on. */
function finishCommonJs(_options, bundle) {
  const isDeclaration = (file) => file.endsWith('.d.ts') || statSync(file).isDirectory();
  for (const name of readdirSync('dist').filter((each) => !['cjs', 'cli'].includes(each))) {
    cpSync(`dist/${name}`, `dist/cjs/${name}`, { recursive: true, filter: isDeclaration });
  }
  for (const folder of ['cjs', 'cli']) writeFileSync(`dist/${folder}/package.json`, '{ "type": "commonjs" }\n');
  for (const entry of LIBRARIES) {
    const target = `./${relative(dirname(entry), `cjs/${entry}.js`)}`;
    // One name is `interface`, which a variable cannot have.
    const lines = bundle[`${entry}.js`].exports.map(
      (name) => `const _${name} = library.${name};\nexport { _${name} as ${name} };`,
    );
    writeFileSync(`dist/${entry}.js`, `import library from '${target}';\n\n${lines.join('\n')}\n`);
  }
  writeFileSync('dist/cli/main.js', "#!/usr/bin/env node\nrequire('../cjs/cli/main.js');\n", { mode: 0o755 });
}

export default [
  // `require` and `import` both end here, so there is one copy of each class. Jest cannot run `import()`.
  joined(
    [...LIBRARIES, 'cli/main', 'dbus-next/marshalling'],
    LATE_PARTS,
    { dir: 'dist/cjs', format: 'cjs', dynamicImportInCjs: false, externalLiveBindings: false },
    { name: 'finish', renderChunk: (code) => deferLateParts(withoutComments(code)), writeBundle: finishCommonJs },
  ),
  // For bundlers, which cannot put CommonJS that needs Node's modules into an ES module.
  joined(LIBRARIES, {}, { dir: 'dist/bundlers' }),
];
