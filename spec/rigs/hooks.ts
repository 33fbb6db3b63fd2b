import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { cleanUp, current } from './cleanup.js';
import { ROOT, skipped } from './programs.js';

// No test, and no program that a test starts, may find the machine's own buses. A box has private ones.
if (process.env.IN_BOX !== 'true') {
  process.env.DBUS_SESSION_BUS_ADDRESS = 'unix:path=/nonexistent/session';
  process.env.DBUS_SYSTEM_BUS_ADDRESS = 'unix:path=/nonexistent/system';
  delete process.env.XDG_RUNTIME_DIR;
  delete process.env.DISPLAY;
}

fc.configureGlobal({ seed: Number(process.env.SEED ?? 1), numRuns: Number(process.env.RUNS ?? 200) });

export const mochaHooks = {
  beforeEach() {
    current.test = this.currentTest;
  },
  afterEach: cleanUp,
  afterAll() {
    if (process.env.npm_lifecycle_event === 'test') {
      const boxed = readdirSync(join(ROOT, 'spec/clients')).filter((file) => file.endsWith('.box.ts'));
      console.log(['\n  Left to "npm run test:boxed", which needs root and real daemons:', ...boxed].join('\n    '));
    }
    for (const [packages, titles] of skipped) {
      console.log(
        [`\n  Skipped for want of ${packages}, which "bash .ci/install test" installs:`, ...titles].join('\n    '),
      );
    }
  },
};
