import { Fifo } from '../../base/fifo.js';

/** Something to send, such as a signal. It keeps its place in the queue while it is not ready. */
export interface QueueEntry {
  readonly isReady: boolean;
  send(): void;
}

/** Sends entries in the order in which they were added. An entry that is not ready delays all those behind it. */
export class OrderedQueue {
  readonly #entries = new Fifo<QueueEntry>();

  get size(): number {
    return this.#entries.size;
  }

  get last(): QueueEntry | undefined {
    return this.size === 0 ? undefined : this.#entries.at(this.size - 1);
  }

  *[Symbol.iterator](): Generator<QueueEntry> {
    for (let index = 0; index < this.size; index++) yield this.#entries.at(index) as QueueEntry;
  }

  add(entry: QueueEntry): void {
    this.#entries.push(entry);
  }

  /** Sends the entries at the front that are ready. */
  advance(): void {
    while (this.#entries.at(0)?.isReady === true) this.#entries.shift()?.send();
  }
}
