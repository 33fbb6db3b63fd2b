import { Fifo } from './fifo.js';
import { inMicrotask } from './timers.js';

/** Starts some work, and calls `done` once when the work is over. */
export type Task = (done: () => void) => void;

/** Runs tasks in the order of their arrival, at most `limit` at a time. */
export class Semaphore {
  readonly #waiting = new Fifo<Task>();
  #free: number;

  constructor(limit = 1) {
    this.#free = limit;
  }

  run(task: Task): void {
    if (this.#free === 0) return this.#waiting.push(task);
    this.#free--;
    task(this.#release);
  }

  readonly #release = (): void => {
    const next = this.#waiting.shift();
    if (next === undefined) this.#free++;
    else inMicrotask(() => next(this.#release));
  };
}
