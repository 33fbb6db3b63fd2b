/** A socket or a timer. */
interface Refable {
  ref(): unknown;
  unref(): unknown;
}

/** The open handles of a connection. The process stays alive while any handle is ref'd, or while a call is pending. */
export class OpenHandles {
  readonly #all = new Set<object>();
  readonly #refed = new Set<object>();
  readonly #closing = new WeakSet<object>();
  readonly #hasPendingCalls: () => boolean;
  /** What keeps the process alive: the socket, or the timer of the next attempt to reconnect. */
  #resource: Refable | undefined;
  #isResourceRefed = true;

  constructor(hasPendingCalls: () => boolean) {
    this.#hasPendingCalls = hasPendingCalls;
  }

  get isEmpty(): boolean {
    return this.#all.size === 0;
  }

  /** Whether the connection is about to end, because `close` has been called on every handle. */
  get areAllClosing(): boolean {
    for (const handle of this.#all) if (!this.#closing.has(handle)) return false;
    return true;
  }

  isClosing(handle: object): boolean {
    return this.#closing.has(handle);
  }

  /** Records that `close` has been called on a handle, which may still have to wait for a drain. */
  markClosing(handle: object): void {
    this.#closing.add(handle);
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
    this.updateRef();
  }

  delete(handle: object): void {
    this.#all.delete(handle);
    this.setReferenced(handle, false);
  }

  /** `resource` must be ref'd, as a new socket or timer is. */
  keepAliveWith(resource: Refable): void {
    this.#resource = resource;
    this.#isResourceRefed = true;
    this.updateRef();
  }

  readonly updateRef = (): void => {
    const shouldRef = this.#refed.size > 0 || this.#hasPendingCalls();
    if (shouldRef === this.#isResourceRefed) return;
    this.#isResourceRefed = shouldRef;
    if (shouldRef) this.#resource?.ref();
    else this.#resource?.unref();
  };
}
