import { checkAbortSignal } from '../../base/abort.js';
import { Semaphore } from '../../base/semaphore.js';
import type { Job } from './job.js';

/** Runs the jobs of each connection one at a time, for work that reads profiles and then writes them. */
export class JobQueue {
  readonly #semaphores = new WeakMap<object, Semaphore>();

  async run<T>({ bus, calls }: Job, work: () => Promise<T>): Promise<T> {
    const semaphore = this.#semaphores.get(bus.identity) ?? new Semaphore();
    this.#semaphores.set(bus.identity, semaphore);
    const done = await new Promise<() => void>((resolve) => semaphore.run(resolve));
    try {
      checkAbortSignal(calls.signal);
      return await work();
    } finally {
      done();
    }
  }
}
