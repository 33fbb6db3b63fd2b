import { OverflowError } from '../errors.js';
import type { Link } from '../link/link.js';

const MiB = 1024 * 1024;

/** With more unsent bytes than this, the other side must read some within `STALL_TIMEOUT` milliseconds. */
const WATCH_ABOVE = 8 * MiB;
const STALL_TIMEOUT = 10_000;

/** With more unsent bytes than this we stop reading, because even the refusal of a call takes memory. */
const PAUSE_READING_ABOVE = 512 * MiB;

/**
 * Counts the unsent bytes of replies and announcements, which no user code awaits. It disconnects
 * if many are unsent and the other side has stopped reading.
 */
export class StallGuard {
  readonly #link: Link;
  readonly #isBusAlive: () => Promise<boolean>;
  #bytes = 0;
  /** Set while more than `WATCH_ABOVE` bytes are unsent. */
  #stopWatching: (() => void) | undefined;
  #hasPausedReading = false;

  constructor(link: Link, isBusAlive: () => Promise<boolean>) {
    this.#link = link;
    this.#isBusAlive = isBusAlive;
  }

  /** An upper bound, since the outbox does not record which of the sent bytes were replies. */
  get unsent(): number {
    if (this.#bytes > 0) this.#bytes = Math.min(this.#bytes, this.#link.outbox.unsent);
    return this.#bytes;
  }

  /** Counts a message that has just been added to the outbox. */
  add(size: number): void {
    this.#bytes += size;
    if (this.#bytes > WATCH_ABOVE) this.#update();
  }

  readonly #update = (): void => {
    const { reading, writer } = this.#link;
    if (this.unsent > WATCH_ABOVE) {
      this.#stopWatching ??= writer.whenStalled(STALL_TIMEOUT, () => void this.#onStall());
      writer.afterProgress(this.#update);
    } else {
      this.#stopWatching?.();
      this.#stopWatching = undefined;
    }
    const shouldPause = this.unsent > PAUSE_READING_ABOVE;
    if (shouldPause === this.#hasPausedReading) return;
    this.#hasPausedReading = shouldPause;
    if (shouldPause) reading.pause();
    else reading.resume();
  };

  /**
   * dbus-daemon stops reading from a service while a client leaves too many of its replies unread. That client must not
   * be able to end our connection, so we keep waiting for a bus that is alive.
   */
  async #onStall(): Promise<void> {
    const { outbox, socket } = this.#link;
    const { sentPosition } = outbox;
    if (!(await this.#isBusAlive()) && outbox.sentPosition === sentPosition)
      socket.destroy(new OverflowError('the other side has stopped reading'));
    this.#stopWatching?.();
    this.#stopWatching = undefined;
    this.#update();
  }
}
