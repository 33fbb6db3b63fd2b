import { findWaitingPromise } from '../../base/waiting-promise.js';
import type { Handle } from '../../connection/handle.js';

/** Calls that may wait for their handlers at once, and the bytes of their messages. More get `LimitsExceeded`. */
const MAX_CALLS = 10_000;
const MAX_BYTES = 256 * 1024 * 1024;

/** An incoming call, until its reply is on its way. */
export interface OpenCall {
  /** Its bytes. */
  readonly size: number;
  /** Whether we made it ourselves. Such calls count against no limit, since the program holds them anyway. */
  readonly isOwn: boolean;
  /** Whose export serves it, unless the library does. */
  readonly handle: Handle | undefined;
  /** The queue that it is in, if its export is serial. */
  readonly turns: object | undefined;
  /** Whether what serves it has yet to give a result. */
  readonly isHandling: boolean;
  /** Follows the promise that its handler returned, if it did. */
  readonly handling: Promise<void> | undefined;
  /** Calls back once the reply is on its way, or at once if it is. */
  onAnswered(callback: () => void): void;
}

/** The calls that came over one socket and are owed a reply. */
export class OpenCalls {
  /** Those that outlast their dispatch. The usual call does not, and is never added. */
  readonly #waiting = new Set<OpenCall>();
  #count = 0;
  #bytes = 0;
  #dispatching: OpenCall | undefined;

  get isFull(): boolean {
    return this.#count >= MAX_CALLS || this.#bytes >= MAX_BYTES;
  }

  add(call: OpenCall): void {
    if (this.#waiting.has(call)) return;
    const weight = call.isOwn ? 0 : 1;
    const count = (calls: number): void => {
      this.#count += calls;
      this.#bytes += calls * call.size;
    };
    this.#waiting.add(call);
    count(weight);
    call.onAnswered(() => {
      this.#waiting.delete(call);
      count(-weight);
    });
  }

  /** Runs what serves a call, so that `running` knows of it. */
  dispatch<T extends OpenCall>(call: T, serve: (call: T) => void): void {
    const outer = this.#dispatching;
    this.#dispatching = call;
    try {
      serve(call);
    } finally {
      this.#dispatching = outer;
    }
  }

  /** Those that a handle serves, or that the library serves for every handle. */
  of(handle: Handle): OpenCall[] {
    return [...this.#waiting].filter((call) => (call.handle ?? handle) === handle);
  }

  /** The call of a handle whose handler is the code that runs now, also after an `await`. */
  running(handle: Handle): OpenCall | undefined {
    if (this.#dispatching?.handle === handle) return this.#dispatching;
    const calls = this.of(handle);
    const waiting = findWaitingPromise(calls.flatMap(({ handling }) => handling ?? []));
    return waiting && calls.find(({ handling }) => handling === waiting);
  }
}
