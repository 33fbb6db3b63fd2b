/** Something that keeps the process alive unless told not to: a socket, or a timer. */
export interface Refable {
  ref(): unknown;
  unref(): unknown;
}

/** The handles that hold a connection. It keeps the process alive while one of them wants that, or while it is busy. */
export class OpenHandles {
  readonly #all = new Set<object>();
  readonly #referencing = new Set<object>();
  readonly #isBusy: () => boolean;
  #anchor: Refable | undefined;
  #isAnchored = true;

  constructor(isBusy: () => boolean) {
    this.#isBusy = isBusy;
  }

  get isEmpty(): boolean {
    return this.#all.size === 0;
  }

  isOnly(handle: object): boolean {
    return this.#all.size === 1 && this.#all.has(handle);
  }

  add(handle: object): void {
    this.#all.add(handle);
    this.setReferenced(handle, true);
  }

  setReferenced(handle: object, referenced: boolean): void {
    if (referenced && this.#all.has(handle)) this.#referencing.add(handle);
    else this.#referencing.delete(handle);
    this.update();
  }

  delete(handle: object): void {
    this.#all.delete(handle);
    this.setReferenced(handle, false);
  }

  /** Goes on with a new anchor, which is referenced as new ones are. */
  keepAliveWith(anchor: Refable): void {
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
