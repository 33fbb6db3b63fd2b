import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/** Mocha's running test. The root hooks set it. */
export const current = { test: undefined };

const steps = [];

/** Runs `step` after the current test. The steps run in the reverse of the order in which they were added. */
export function afterTest(step) {
  steps.push(step);
}

/** Runs every step that `afterTest` was given, and then throws the first failure, if there was one. */
export async function cleanUp() {
  const failures = [];
  while (steps.length > 0) {
    try {
      await steps.pop()();
    } catch (error) {
      failures.push(error);
    }
  }
  if (failures.length > 0) throw failures[0];
}

/** A private folder that lasts for the current test. */
export function tempFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'dbus-rx-'));
  afterTest(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

function assignEnv(name, value) {
  if (value === undefined) delete process.env[name];
  else process.env[name] = value;
}

/** Sets environment variables for the current test. `undefined` unsets one. */
export function setEnv(variables) {
  for (const [name, value] of Object.entries(variables)) {
    const before = process.env[name];
    afterTest(() => assignEnv(name, before));
    assignEnv(name, value);
  }
}
