import { chmodSync, cpSync, readdirSync, statSync, writeFileSync } from 'node:fs';
import { posix, resolve } from 'node:path';

const LIBRARIES = ['index', 'wire/index', 'testing/index'];

/**
 * `require` loads the same modules as `import`, so there is one copy of each class. TypeScript before 5.8 does not
 * believe that it can, so it gets CommonJS entry points with a copy of the declarations.
 */
function writeCommonJsEntries() {
  const isDeclaration = (file) => file.endsWith('.d.ts') || statSync(file).isDirectory();
  for (const name of readdirSync('dist').filter((each) => !['cjs', 'chunks', 'cli'].includes(each))) {
    cpSync(`dist/${name}`, `dist/cjs/${name}`, { recursive: true, filter: isDeclaration });
  }
  writeFileSync('dist/cjs/package.json', '{ "type": "commonjs" }\n');
  for (const entry of LIBRARIES) {
    const target = posix.relative(posix.dirname(`cjs/${entry}`), `${entry}.js`);
    writeFileSync(`dist/cjs/${entry}.js`, `module.exports = require('${target}');\n`);
  }
  chmodSync('dist/cli/main.js', 0o755);
}

/** All that importing the library needs goes in two files: the part that `dbus-rx/wire` needs too, and the rest. */
function chunkOf(id, { getModuleInfo }) {
  const isNeededBy = (entry, each = id, seen = new Set()) =>
    !seen.has(each) &&
    (each === resolve('build', entry) ||
      getModuleInfo(each).importers.some((importer) => isNeededBy(entry, importer, seen.add(each))));
  if (getModuleInfo(id).isEntry) return undefined;
  return isNeededBy('wire/index.js') ? 'wire' : isNeededBy('index.js') ? 'core' : undefined;
}

// Node takes about a millisecond to load each module, so the compiler's output is joined into a few files.
export default {
  input: Object.fromEntries([...LIBRARIES, 'cli/main'].map((entry) => [entry, `build/${entry}.js`])),
  external: (id) => !id.startsWith('.') && !id.startsWith('/') && !id.startsWith('build/'),
  output: {
    dir: 'dist',
    manualChunks: chunkOf,
    chunkFileNames: 'chunks/[name].js',
    minifyInternalExports: false,
    hoistTransitiveImports: false,
  },
  plugins: [{ name: 'commonjs-entries', writeBundle: writeCommonJsEntries }],
  onwarn(warning) {
    throw new Error(warning.message);
  },
};
