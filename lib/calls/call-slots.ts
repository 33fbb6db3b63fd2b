import { Timer } from '../base/timers.js';

/**
 * The bus counts a call until the callee answers, even after our timeout or abort. So the slot of such a call stays
 * taken, but for at most this many milliseconds, or a callee that never answers would block us for ever.
 */
const GRACE_PERIOD = 1000;

/** Counts the calls in flight on one socket. Each call takes one of `maxPendingCalls` slots. */
export class CallSlots {
  /** The serials of the calls. An abandoned call has the timer that will free its slot. */
  readonly #taken = new Map<number, Timer | undefined>();
  readonly #limit: number;
  readonly #onFree: () => void;

  constructor(limit: number, onFree: () => void) {
    this.#limit = limit;
    this.#onFree = onFree;
  }

  get hasFree(): boolean {
    return this.#taken.size < this.#limit;
  }

  /** Whether half of the slots would still be free after one more call. */
  get isHalfFree(): boolean {
    return 2 * (this.#taken.size + 1) <= this.#limit;
  }

  take(serial: number): void {
    if (this.#limit !== Infinity) this.#taken.set(serial, undefined);
  }

  /** Frees the slot of a call whose reply has arrived. */
  free(serial: number): void {
    if (this.#taken.size === 0) return;
    this.#taken.get(serial)?.cancel();
    if (this.#taken.delete(serial)) this.#onFree();
  }

  /** Starts the grace period of a call that has timed out or was aborted. */
  abandon(serial: number): void {
    if (this.#taken.has(serial)) this.#taken.set(serial, new Timer(GRACE_PERIOD, () => this.free(serial)).unref());
  }

  clear(): void {
    for (const timer of this.#taken.values()) timer?.cancel();
    this.#taken.clear();
  }
}
