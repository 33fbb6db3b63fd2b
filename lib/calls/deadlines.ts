import { afterTurn, LONGEST_TIMER, now, Timer } from '../base/timers.js';

export interface Expiring {
  /** On the clock of `now()`. */
  readonly deadline: number;
  /** The item's index among the recent ones or in the heap, or -1. Only `Deadlines` changes it. */
  place: number;
}

/**
 * Items that expire, behind one timer that does not keep the process alive. The timer is only moved to an earlier time,
 * and items are only put in order when it fires, so a call that is answered in time costs neither.
 */
export class Deadlines<T extends Expiring> {
  readonly #heap: T[] = [];
  /** What was added since the timer last fired, in no order. */
  readonly #recent: T[] = [];
  readonly #expire: (item: T) => void;
  #timer: Timer | undefined;
  #timerAt = Infinity;

  constructor(expire: (item: T) => void) {
    this.#expire = expire;
  }

  add(item: T): void {
    if (item.deadline === Infinity) return;
    item.place = this.#recent.push(item) - 1;
    if (item.deadline < this.#timerAt) this.#arm(item.deadline);
  }

  delete(item: T): void {
    const index = item.place;
    if (index === -1) return;
    item.place = -1;
    const recent = this.#recent;
    const isRecent = index < recent.length && recent[index] === item;
    const last = (isRecent ? recent : this.#heap).pop();
    if (last === undefined || last === item) return;
    if (isRecent) recent[(last.place = index)] = last;
    else this.#settle(last, index);
  }

  /** Stops the timer, once every item has been deleted. */
  stop(): void {
    this.#timer?.cancel();
    this.#timerAt = Infinity;
  }

  /** Puts `item` into the gap at `index`, moved up or down to where it belongs. */
  #settle(item: T, index: number): void {
    const heap = this.#heap;
    while (index > 0) {
      const parentIndex = (index - 1) >> 1;
      const parent = heap[parentIndex];
      if (parent === undefined || parent.deadline <= item.deadline) break;
      this.#put(parent, index);
      index = parentIndex;
    }
    for (let left = 2 * index + 1; left < heap.length; left = 2 * index + 1) {
      const childIndex = this.#deadlineAt(left + 1) < this.#deadlineAt(left) ? left + 1 : left;
      const child = heap[childIndex];
      if (child === undefined || child.deadline >= item.deadline) break;
      this.#put(child, index);
      index = childIndex;
    }
    this.#put(item, index);
  }

  #put(item: T, index: number): void {
    this.#heap[index] = item;
    item.place = index;
  }

  #deadlineAt(index: number): number {
    return index < this.#heap.length ? (this.#heap[index]?.deadline ?? Infinity) : Infinity;
  }

  #arm(deadline: number): void {
    this.#timer?.cancel();
    const time = now();
    const delay = Math.min(Math.max(Math.ceil(deadline - time), 1), LONGEST_TIMER);
    const at = (this.#timerAt = Math.min(deadline, time + delay));
    // After a stall, timers run before the socket is read. Waiting for that read lets a reply that has come in count.
    this.#timer = new Timer(delay, () => afterTurn(() => this.#fire(at))).unref();
  }

  #fire(at: number): void {
    // Node's timers count whole milliseconds, so one can fire a moment before this clock has reached its time.
    const time = Math.max(now(), at);
    this.#timerAt = Infinity;
    for (const item of this.#recent.splice(0)) this.#settle(item, this.#heap.length);
    for (let item = this.#heap[0]; item !== undefined && item.deadline <= time; item = this.#heap[0]) {
      this.delete(item);
      this.#expire(item);
    }
    if (this.#deadlineAt(0) < this.#timerAt) this.#arm(this.#deadlineAt(0));
  }
}
