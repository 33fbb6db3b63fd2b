import type { Observer } from 'rxjs';
import { reportIfThrows } from './unhandled.js';

/** Makes the error that a lifetime ended with. Each who is told gets one of its own. */
export type ErrorFactory = () => Error;

/** Takes the end of a lifetime, with its fault if it had one. */
export type EndListener = (fault: ErrorFactory | undefined) => void;

/** A scope that ends once, and ends all that depends on it. Unlike a `Subject`, it drops a dependant in constant time. */
export class Lifetime {
  readonly #endings = new Set<EndListener>();
  #hasEnded = false;
  #fault: ErrorFactory | undefined;

  /** With `outer`, it ends when that does, at the latest. */
  constructor(outer?: Lifetime) {
    if (outer !== undefined) this.onEnd(outer.onEnd((fault) => this.end(fault)));
  }

  get size(): number {
    return this.#endings.size;
  }

  get hasEnded(): boolean {
    return this.#hasEnded;
  }

  /** Why it ended, unless that was on purpose. */
  get makeError(): ErrorFactory | undefined {
    return this.#fault;
  }

  /** Completes `dependant` at the end, or gives it the fault. Returns the function that lets go of it. */
  bind(dependant: Pick<Observer<never>, 'error' | 'complete'>): () => void {
    return this.onEnd((fault) => (fault === undefined ? dependant.complete() : dependant.error(fault())));
  }

  /** Calls back at the end, or at once if that has come. Returns the function that lets go of `ending`. */
  onEnd(ending: EndListener): () => void {
    if (this.#hasEnded) ending(this.#fault);
    else this.#endings.add(ending);
    return () => void this.#endings.delete(ending);
  }

  /** Ends the dependants, oldest first. One that throws stops no other. Ending again does nothing. */
  end(fault?: ErrorFactory): void {
    if (this.#hasEnded) return;
    this.#hasEnded = true;
    this.#fault = fault;
    for (const ending of this.#endings) reportIfThrows(() => ending(fault));
    this.#endings.clear();
  }
}
