import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

export const current = { test: undefined };

const steps = [];

/** Runs `step` after the current test. Steps run last first. */
export function afterTest(step) {
  steps.push(step);
}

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

/** Sets environment variables for the current test. `undefined` unsets one. */
export function setEnv(variables) {
  const assign = (name, value) => (value === undefined ? delete process.env[name] : (process.env[name] = value));
  for (const [name, value] of Object.entries(variables)) {
    const before = process.env[name];
    afterTest(() => assign(name, before));
    assign(name, value);
  }
}
