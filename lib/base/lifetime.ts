import type { Observer } from 'rxjs';
import { reportIfThrows } from './unhandled.js';

/** Makes the error that a lifetime ended with. Each listener gets an error object of its own. */
export type ErrorFactory = () => Error;

/** Called when a lifetime ends. `makeError` is `undefined` if it was ended on purpose, as by `close()`. */
type EndListener = (makeError: ErrorFactory | undefined) => void;

type EndObserver = Pick<Observer<never>, 'error' | 'complete'>;

/** A scope that ends once, such as that of a socket. Unlike a `Subject`, it removes a listener in constant time. */
export class Lifetime {
  readonly #listeners = new Set<EndListener | EndObserver>();
  #hasEnded = false;
  #makeError: ErrorFactory | undefined;

  /** A lifetime with an `outer` one ends when that does, at the latest. */
  constructor(outer?: Lifetime) {
    if (outer !== undefined) this.onEnd(outer.onEnd((makeError) => this.end(makeError)));
  }

  /** The number of listeners, by which tests find leaks. */
  get size(): number {
    return this.#listeners.size;
  }

  get hasEnded(): boolean {
    return this.#hasEnded;
  }

  /** Why the lifetime ended, unless that was on purpose. */
  get makeError(): ErrorFactory | undefined {
    return this.#makeError;
  }

  /** Completes `observer` at the end, or errors it if there is an error. Returns the function that cancels that. */
  subscribe(observer: EndObserver): () => void {
    return this.#add(observer);
  }

  /** Calls `listener` at the end, or at once if the lifetime has ended. Returns the function that cancels that. */
  onEnd(listener: EndListener): () => void {
    return this.#add(listener);
  }

  /** Calls the listeners, oldest first, even if one of them throws. Ending again does nothing. */
  end(makeError?: ErrorFactory): void {
    if (this.#hasEnded) return;
    this.#hasEnded = true;
    this.#makeError = makeError;
    for (const listener of this.#listeners) reportIfThrows(() => this.#notify(listener));
    this.#listeners.clear();
  }

  #add(listener: EndListener | EndObserver): () => void {
    if (this.#hasEnded) this.#notify(listener);
    else this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  #notify(listener: EndListener | EndObserver): void {
    if (typeof listener === 'function') listener(this.#makeError);
    else if (this.#makeError === undefined) listener.complete();
    else listener.error(this.#makeError());
  }
}
