import { mock } from 'node:test';
import fc from 'fast-check';
import { afterTest } from '../rigs/cleanup.js';

/** How many runs a model test makes. One run takes as long as a few hundred runs of a parser's fuzz test. */
export const RUNS = Math.max(40, Math.round(fc.readConfigureGlobal().numRuns / 50));

/** Plants a bug: for the current test, replaces a method of one of the library's classes with `change(original)`. */
export function plant({ prototype }, name, change) {
  const planted = mock.method(prototype, name, change(prototype[name]));
  afterTest(() => planted.mock.restore());
}
