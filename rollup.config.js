// Joins the modules that TypeScript wrote to build/ into a few files, because Node takes about a millisecond for each
// file that it loads. Rollup converts imports and exports, drops unused code, and changes nothing else.
//
//   dist/cjs/       CommonJS, for Node. `require` and `import` both end here, so there is one copy of each class.
//   dist/bundlers/  ES modules, for bundlers.
//   dist/           The entry files that package.json names, which lead to one of those two builds.
import { cpSync, existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { basename, dirname, posix, resolve } from 'node:path';
import { ENTRIES } from './.ci/entries.js';

const PUBLIC_ENTRIES = Object.values(ENTRIES);

/** Rollup reads only ES modules, so this one is copied into each build as it is. */
export const COMMONJS_MODULE = 'dbus-next/load-jsbi.cjs';

/** `import()` becomes `require`, because Jest cannot run it. */
export const COMMONJS_OUTPUT = {
  dir: 'dist/cjs',
  format: 'cjs',
  dynamicImportInCjs: false,
  externalLiveBindings: false,
};

const fileOf = (name) => resolve(import.meta.dirname, 'build', `${name}.js`);

/** What importing `dbus-rx` loads goes in two files: the part that `dbus-rx/wire` needs too, and the rest. */
function chunkOf(id, { getModuleInfo }) {
  if (getModuleInfo(id).isEntry) return undefined;
  const importers = new Set([id]);
  for (const each of importers) for (const importer of getModuleInfo(each).importers) importers.add(importer);
  if (importers.has(fileOf('wire/index'))) return 'wire';
  return importers.has(fileOf('index')) ? 'core' : undefined;
}

/** Hands TypeScript's source maps to Rollup, so that the maps in dist/ lead to lib/ and not to build/. */
function loadWithSourceMap(id) {
  const map = `${id}.map`;
  return existsSync(map) ? { code: readFileSync(id, 'utf8'), map: readFileSync(map, 'utf8') } : null;
}

function copyCommonJsModule({ dir }) {
  const code = readFileSync(`build/${COMMONJS_MODULE}`, 'utf8');
  writeFileSync(`${dir}/${COMMONJS_MODULE}`, code.replace(/^\/\/# sourceMappingURL=.*/m, ''));
}

/** Returns Rollup's options for one build. .ci/pack-dbus-next.js makes a build of its own with them. */
export function build(entries, output, ...plugins) {
  return {
    input: Object.fromEntries(entries.map((entry) => [entry, fileOf(entry)])),
    external: (id) => !/^[./]/.test(id) || id.endsWith(basename(COMMONJS_MODULE)),
    // An import that a file does not use is left out, such as most of those in base/rx.ts.
    treeshake: { moduleSideEffects: 'no-external' },
    output: {
      manualChunks: chunkOf,
      chunkFileNames: 'chunks/[name].js',
      minifyInternalExports: false,
      hoistTransitiveImports: false,
      generatedCode: 'es2015',
      sourcemap: true,
      sourcemapExcludeSources: true,
      ...output,
    },
    plugins: [{ name: 'modules', load: loadWithSourceMap, writeBundle: copyCommonJsModule }, ...plugins],
    onwarn(warning) {
      throw new Error(warning.message);
    },
  };
}

/** Copies the declarations to dist/cjs/, whose package.json makes TypeScript treat them as CommonJS. */
function copyDeclarations() {
  const isDeclaration = (file) => file.endsWith('.d.ts') || statSync(file).isDirectory();
  for (const name of readdirSync('dist').filter((each) => !['cjs', 'cli'].includes(each))) {
    cpSync(`dist/${name}`, `dist/cjs/${name}`, { recursive: true, filter: isDeclaration });
  }
}

/**
 * The file that `require` loads. Bundlers normally skip it, through the `module` condition in package.json, but esbuild
 * drops that condition when it is given `--conditions`. In a bundle that is an ES module, CommonJS cannot load Node's
 * own modules, because there is no real `require`.
 */
function requireEntry(entry) {
  const from = (folder) => `require('./${posix.relative(dirname(entry), `${folder}/${entry}.js`)}')`;
  return `// A bundle that is an ES module has no real \`require\`, so it needs the build without one.
module.exports = typeof require.resolve === 'function' ? ${from('cjs')} : ${from('bundlers')};\n`;
}

/** The file that `import` loads. The variables have a prefix because one export is called `interface`. */
function importEntry(entry, names) {
  const lines = names.map((name) => `const _${name} = library.${name};\nexport { _${name} as ${name} };\n`);
  return `import library from './${basename(entry)}.cjs';\n\n${lines.join('')}`;
}

function writeEntryFiles(_options, bundle) {
  copyDeclarations();
  for (const entry of PUBLIC_ENTRIES) {
    writeFileSync(`dist/${entry}.cjs`, requireEntry(entry));
    writeFileSync(`dist/${entry}.js`, importEntry(entry, bundle[`${entry}.js`].exports));
  }
  for (const folder of ['cjs', 'cli']) writeFileSync(`dist/${folder}/package.json`, '{ "type": "commonjs" }\n');
  writeFileSync('dist/cli/main.js', "#!/usr/bin/env node\nrequire('../cjs/cli/main.js');\n", { mode: 0o755 });
}

export default [
  build([...PUBLIC_ENTRIES, 'cli/main'], COMMONJS_OUTPUT, { name: 'entry-files', writeBundle: writeEntryFiles }),
  build(PUBLIC_ENTRIES, { dir: 'dist/bundlers' }),
];
