import type { Observer } from 'rxjs';

type Dependant = Pick<Observer<never>, 'error' | 'complete'>;
type MakeError = (() => Error) | undefined;

/** Ends everything that depends on a connection when it ends. Unlike a `Subject`, it drops one in constant time. */
export class Lifetime {
  readonly #endings = new Set<(makeError: MakeError) => void>();
  #ended: { readonly makeError: MakeError } | undefined;

  get size(): number {
    return this.#endings.size;
  }

  get hasEnded(): boolean {
    return this.#ended !== undefined;
  }

  /** Ends `dependant` with us, or at once if we have ended. Returns the function that lets go of it. */
  bind(dependant: Dependant): () => void {
    return this.onEnd((makeError) => (makeError === undefined ? dependant.complete() : dependant.error(makeError())));
  }

  /** As `bind`, for a function. */
  onEnd(ending: (makeError: MakeError) => void): () => void {
    if (this.#ended === undefined) this.#endings.add(ending);
    else ending(this.#ended.makeError);
    return () => void this.#endings.delete(ending);
  }

  /** Completes each dependant, or with `makeError` gives each an error of its own. */
  end(makeError?: () => Error): void {
    this.#ended = { makeError };
    for (const ending of this.#endings) ending(makeError);
    this.#endings.clear();
  }
}
