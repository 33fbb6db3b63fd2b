import { chmodSync, cpSync, readdirSync, statSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';

const LIBRARIES = ['index', 'wire/index', 'testing/index'];

/** All that importing the library needs goes in two files: the part that `dbus-rx/wire` needs too, and the rest. */
function chunkOf(id, { getModuleInfo }) {
  const isNeededBy = (entry, each = id, seen = new Set()) =>
    !seen.has(each) &&
    (each === resolve('build', entry) ||
      getModuleInfo(each).importers.some((importer) => isNeededBy(entry, importer, seen.add(each))));
  if (getModuleInfo(id).isEntry) return undefined;
  return isNeededBy('wire/index.js') ? 'wire' : isNeededBy('index.js') ? 'core' : undefined;
}

/** Node takes about a millisecond to load each module, so the compiler's output is joined into a few files. */
function joined(entries, output, writeBundle) {
  return {
    input: Object.fromEntries(entries.map(([name, source]) => [name, `build/${source}.js`])),
    external: (id) => !id.startsWith('.') && !id.startsWith('/') && !id.startsWith('build/'),
    output: {
      manualChunks: chunkOf,
      chunkFileNames: 'chunks/[name].js',
      minifyInternalExports: false,
      hoistTransitiveImports: false,
      generatedCode: 'es2015',
      ...output,
    },
    plugins: [{ name: 'finish', writeBundle }],
    onwarn(warning) {
      throw new Error(warning.message);
    },
  };
}

/** Gives the CommonJS build its own copy of the declarations, and an ES module for each entry point that passes it on. */
function finishCommonJs(_options, bundle) {
  const isDeclaration = (file) => file.endsWith('.d.ts') || statSync(file).isDirectory();
  for (const name of readdirSync('dist').filter((each) => !['cjs', 'cli'].includes(each))) {
    cpSync(`dist/${name}`, `dist/cjs/${name}`, { recursive: true, filter: isDeclaration });
  }
  writeFileSync('dist/cjs/package.json', '{ "type": "commonjs" }\n');
  for (const entry of LIBRARIES) {
    const target = `${entry.includes('/') ? '..' : '.'}/cjs/${entry}.js`;
    const names = bundle[`${entry}.js`].exports.join(', ');
    writeFileSync(`dist/${entry}.js`, `import library from '${target}';\n\nexport const { ${names} } = library;\n`);
  }
}

export default [
  // `require` and `import` both end here, so there is one copy of each class. Jest cannot run `import()`.
  joined(
    LIBRARIES.map((entry) => [entry, entry]),
    { dir: 'dist/cjs', format: 'cjs', dynamicImportInCjs: false, externalLiveBindings: false },
    finishCommonJs,
  ),
  // For the command, and for bundlers, which cannot put CommonJS that needs Node's modules into an ES module.
  joined([...LIBRARIES.map((entry) => [`bundlers/${entry}`, entry]), ['cli/main', 'cli/main']], { dir: 'dist' }, () =>
    chmodSync('dist/cli/main.js', 0o755),
  ),
];
