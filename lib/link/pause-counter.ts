/** What can stop a flow of bytes, and start it again. */
export interface Pausable {
  pause(): unknown;
  resume(): unknown;
}

/** The one place that pauses a socket. It reads while none of those who may pause it has done so. */
export class ReadValve {
  readonly #socket: Pausable;
  readonly #pausedBy = new Set<Pausable>();

  constructor(socket: Pausable) {
    this.#socket = socket;
  }

  /** A switch of its own for one party, whose `resume` does not undo another's `pause`. */
  newSwitch(): Pausable {
    const own: Pausable = {
      pause: () => {
        this.#pausedBy.add(own);
        this.#socket.pause();
      },
      resume: () => {
        this.#pausedBy.delete(own);
        if (this.#pausedBy.size === 0) this.#socket.resume();
      },
    };
    return own;
  }
}
