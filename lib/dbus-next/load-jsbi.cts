interface Jsbi {
  BigInt(digits: string): unknown;
}

/**
 * Loads the optional package `jsbi`. This file is CommonJS because the package is needed synchronously, and a plain
 * `require` is the only such call that bundlers follow too.
 */
export = function loadJsbi(): Jsbi {
  try {
    // eslint-disable-next-line @typescript-eslint/no-require-imports
    return require('jsbi') as Jsbi;
  } catch (cause) {
    throw new Error('setBigIntCompat(true) needs the package jsbi; run "npm install jsbi"', { cause });
  }
};
