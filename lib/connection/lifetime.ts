import type { Observer } from 'rxjs';

type Dependant = Pick<Observer<never>, 'error' | 'complete'>;

/** Ends everything that depends on a connection when it ends. Unlike a `Subject`, it drops one in constant time. */
export class Lifetime {
  readonly #dependants = new Set<Dependant>();
  #finish: ((dependant: Dependant) => void) | undefined;

  get size(): number {
    return this.#dependants.size;
  }

  /** Ends `dependant` with us, or at once if we have ended. Returns the function that lets go of it. */
  bind(dependant: Dependant): () => void {
    if (this.#finish === undefined) this.#dependants.add(dependant);
    else this.#finish(dependant);
    return () => void this.#dependants.delete(dependant);
  }

  /** Completes each dependant, or with `makeError` gives each an error of its own. */
  end(makeError?: () => Error): void {
    this.#finish = (dependant) => (makeError === undefined ? dependant.complete() : dependant.error(makeError()));
    for (const dependant of this.#dependants) this.#finish(dependant);
    this.#dependants.clear();
  }
}
