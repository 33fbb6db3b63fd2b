export interface Pausable {
  pause(): unknown;
  resume(): unknown;
}

/**
 * Lets several parts, such as `Inbox` and `ReadPacer`, pause one socket without undoing each other's pause. The socket
 * reads again once every `pause` has been followed by a `resume`.
 */
export class PauseCounter implements Pausable {
  readonly #socket: Pausable;
  #pauses = 0;

  constructor(socket: Pausable) {
    this.#socket = socket;
  }

  pause(): void {
    this.#pauses++;
    this.#socket.pause();
  }

  resume(): void {
    this.#pauses--;
    if (this.#pauses === 0) this.#socket.resume();
  }
}
