import type { Observer } from 'rxjs';
import { reportIfThrows } from './unhandled.js';

/** Makes the error that a lifetime ended with. Each who is told gets one of its own. */
export type ErrorFactory = () => Error;

/** Takes the end of a lifetime, with its fault if it had one. */
export type EndListener = (makeError: ErrorFactory | undefined) => void;

/** A scope that ends once, and ends all that depends on it. Unlike a `Subject`, it drops a dependant in constant time. */
export class Lifetime {
  readonly #listeners = new Set<EndListener>();
  #hasEnded = false;
  #makeError: ErrorFactory | undefined;

  /** With `outer`, it ends when that does, at the latest. */
  constructor(outer?: Lifetime) {
    if (outer !== undefined) this.onEnd(outer.onEnd((makeError) => this.end(makeError)));
  }

  get size(): number {
    return this.#listeners.size;
  }

  get hasEnded(): boolean {
    return this.#hasEnded;
  }

  /** Why it ended, unless that was on purpose. */
  get makeError(): ErrorFactory | undefined {
    return this.#makeError;
  }

  /** Completes `dependant` at the end, or gives it the fault. Returns the function that lets go of it. */
  bind(dependant: Pick<Observer<never>, 'error' | 'complete'>): () => void {
    return this.onEnd((makeError) => (makeError === undefined ? dependant.complete() : dependant.error(makeError())));
  }

  /** Calls back at the end, or at once if that has come. Returns the function that lets go of `listener`. */
  onEnd(listener: EndListener): () => void {
    if (this.#hasEnded) listener(this.#makeError);
    else this.#listeners.add(listener);
    return () => void this.#listeners.delete(listener);
  }

  /** Ends the dependants, oldest first. One that throws stops no other. Ending again does nothing. */
  end(makeError?: ErrorFactory): void {
    if (this.#hasEnded) return;
    this.#hasEnded = true;
    this.#makeError = makeError;
    for (const listener of this.#listeners) reportIfThrows(() => listener(makeError));
    this.#listeners.clear();
  }
}
