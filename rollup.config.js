// Node takes about a millisecond to load each module, so the compiler's output is joined into a few files.
export default {
  input: { index: 'build/index.js', 'wire/index': 'build/wire/index.js' },
  external: (id) => !id.startsWith('.') && !id.startsWith('/') && !id.startsWith('build/'),
  output: {
    dir: 'dist',
    chunkFileNames: 'chunks/[name].js',
    minifyInternalExports: false,
    hoistTransitiveImports: false,
  },
  onwarn(warning) {
    throw new Error(warning.message);
  },
};
