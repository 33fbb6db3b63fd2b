/** Something that keeps the process alive unless told not to: a socket, or a timer. */
export interface Refable {
  ref(): unknown;
  unref(): unknown;
}

/** The handles that hold a connection. It keeps the process alive while one of them wants that, or while it is busy. */
export class OpenHandles {
  readonly #all = new Set<object>();
  readonly #refed = new Set<object>();
  readonly #isBusy: () => boolean;
  #resource: Refable | undefined;
  #isResourceRefed = true;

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
    if (referenced && this.#all.has(handle)) this.#refed.add(handle);
    else this.#refed.delete(handle);
    this.update();
  }

  delete(handle: object): void {
    this.#all.delete(handle);
    this.setReferenced(handle, false);
  }

  /** Goes on with a new anchor, which is referenced as new ones are. */
  keepAliveWith(resource: Refable): void {
    this.#resource = resource;
    this.#isResourceRefed = true;
    this.update();
  }

  readonly update = (): void => {
    const shouldRef = this.#refed.size > 0 || this.#isBusy();
    if (shouldRef === this.#isResourceRefed) return;
    this.#isResourceRefed = shouldRef;
    if (shouldRef) this.#resource?.ref();
    else this.#resource?.unref();
  };
}
