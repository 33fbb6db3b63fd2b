import { Timer } from '../base/timers.js';

/**
 * The bus counts a call until its callee answers, also after we gave up on it. Its slot stays taken until then, or for
 * this many milliseconds, so that a callee that never answers cannot block us for good.
 */
const GRACE = 1000;

/** The calls on one socket that count against `maxPendingCalls`. */
export class CallSlots {
  /** By serial, with the timer of each that is in its grace. */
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

  /** Whether half of them would still be free after one more call. */
  get hasPlenty(): boolean {
    return 2 * (this.#taken.size + 1) <= this.#limit;
  }

  take(serial: number): void {
    if (this.#limit !== Infinity) this.#taken.set(serial, undefined);
  }

  /** A reply has come, whether or not anyone still waits for it. */
  free(serial: number): void {
    if (this.#taken.size === 0) return;
    this.#taken.get(serial)?.cancel();
    if (this.#taken.delete(serial)) this.#onFree();
  }

  /** Nobody waits for the reply any more. */
  abandon(serial: number): void {
    if (this.#taken.has(serial)) this.#taken.set(serial, new Timer(GRACE, () => this.free(serial)).unref());
  }

  clear(): void {
    for (const timer of this.#taken.values()) timer?.cancel();
    this.#taken.clear();
  }
}
