import { mock } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import fc from 'fast-check';
import { afterTest } from '../rigs/cleanup.js';

/** A run against a model takes as long as a few hundred of a parser's. */
export const RUNS = Math.max(40, Math.round(fc.readConfigureGlobal().numRuns / 50));

/** Replaces a method of the library's for the current test. `change` gets the real one. */
export function plant({ prototype }, name, change) {
  const planted = mock.method(prototype, name, change(prototype[name]));
  afterTest(() => planted.mock.restore());
}

/** Waits for something that has no event, and fails if it never comes. */
export async function eventually(what, test, patience) {
  for (const end = Date.now() + patience; !(await test()); await sleep(1))
    if (Date.now() > end) expect.fail(`never happened: ${typeof what === 'function' ? what() : what}`);
}
