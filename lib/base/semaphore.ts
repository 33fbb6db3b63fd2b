import { Fifo } from './fifo.js';
import { inMicrotask } from './timers.js';

/** Starts some work, and calls `done` once when that is over. */
export type Task = (done: () => void) => void;

/** Runs tasks in the order that they came, so many at a time. */
export class Semaphore {
  readonly #waiting = new Fifo<Task>();
  #free: number;

  constructor(width = 1) {
    this.#free = width;
  }

  acquire(task: Task): void {
    if (this.#free === 0) return this.#waiting.push(task);
    this.#free--;
    task(this.#passOn);
  }

  readonly #passOn = (): void => {
    const next = this.#waiting.shift();
    if (next === undefined) this.#free++;
    else inMicrotask(() => next(this.#passOn));
  };
}
