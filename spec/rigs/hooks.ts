import { readdirSync } from 'node:fs';
import { join, relative } from 'node:path';
import fc from 'fast-check';
import { cleanUp, current } from './cleanup.js';
import { ROOT, skipped } from './programs.js';

// No test, and no program that a test starts, may find the machine's own buses. A box has private ones.
if (process.env.IN_BOX !== 'true') {
  process.env.DBUS_SESSION_BUS_ADDRESS = 'unix:path=/nonexistent/session';
  process.env.DBUS_SYSTEM_BUS_ADDRESS = 'unix:path=/nonexistent/system';
  delete process.env.XDG_RUNTIME_DIR;
  delete process.env.DISPLAY;
  delete process.env.DBUS_STARTER_ADDRESS;
  delete process.env.DBUS_STARTER_BUS_TYPE;
}

fc.configureGlobal({ seed: Number(process.env.SEED ?? 1), numRuns: Number(process.env.RUNS ?? 200) });

/** Prints one line for each file with skipped tests: their number, and the packages that they need. */
function printSkipped() {
  const tests = [...skipped.keys()];
  console.log(`\n  Skipped, because these packages are missing. "bash .ci/install test" installs them:`);
  for (const file of new Set(tests.map((test) => test.file))) {
    const inFile = tests.filter((test) => test.file === file);
    const packages = new Set(inFile.flatMap((test) => skipped.get(test)));
    console.log(`  ${String(inFile.length).padStart(5)} in ${relative(ROOT, file)}: ${[...packages].join(' ')}`);
  }
}

function printBoxed() {
  const { length } = readdirSync(join(ROOT, 'spec'), { recursive: true }).filter((file) => file.endsWith('.box.ts'));
  console.log(`\n  ${length} files in spec/ need root and real daemons. "npm run test:boxed" runs them.`);
}

export const mochaHooks = {
  beforeEach() {
    current.test = this.currentTest;
  },
  afterEach: cleanUp,
  afterAll() {
    if (skipped.size > 0) printSkipped();
    if (process.env.npm_lifecycle_event === 'test' && process.env.CI !== 'true') printBoxed();
  },
};
