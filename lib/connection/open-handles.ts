/** Something that keeps the process alive unless told not to: a socket, or a timer. */
export interface Anchor {
  ref(): unknown;
  unref(): unknown;
}

/** The handles that hold a connection. It keeps the process alive while one of them wants that, or while it is busy. */
export class Holders {
  readonly #all = new Set<object>();
  readonly #referencing = new Set<object>();
  readonly #isBusy: () => boolean;
  #anchor: Anchor | undefined;
  #isAnchored = true;

  constructor(isBusy: () => boolean) {
    this.#isBusy = isBusy;
  }

  get isEmpty(): boolean {
    return this.#all.size === 0;
  }

  isOnly(holder: object): boolean {
    return this.#all.size === 1 && this.#all.has(holder);
  }

  add(holder: object): void {
    this.#all.add(holder);
    this.setReferenced(holder, true);
  }

  setReferenced(holder: object, referenced: boolean): void {
    if (referenced && this.#all.has(holder)) this.#referencing.add(holder);
    else this.#referencing.delete(holder);
    this.update();
  }

  delete(holder: object): void {
    this.#all.delete(holder);
    this.setReferenced(holder, false);
  }

  /** Goes on with a new anchor, which is referenced as new ones are. */
  anchorAt(anchor: Anchor): void {
    this.#anchor = anchor;
    this.#isAnchored = true;
    this.update();
  }

  readonly update = (): void => {
    const anchored = this.#referencing.size > 0 || this.#isBusy();
    if (anchored === this.#isAnchored) return;
    this.#isAnchored = anchored;
    if (anchored) this.#anchor?.ref();
    else this.#anchor?.unref();
  };
}
