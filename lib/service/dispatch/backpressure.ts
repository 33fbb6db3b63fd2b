import { Fifo } from '../../base/fifo.js';
import type { PreparedReply, SocketState } from '../../connection/socket-state.js';
import type { MessageInit } from '../../wire/message.js';
import { BYTE_QUOTA, isWithinQuota } from './quota.js';

/** While this many bytes are unsent, no handler is started. */
const HIGH_WATER_MARK = 8 * 1024 * 1024;

/** The unique name of a caller. It is `undefined` on a direct connection. */
type Caller = string | undefined;

/** Sends the replies of one socket, and bounds their memory by delaying new handlers while too much is unsent. */
export class Backpressure {
  readonly #socketState: SocketState;
  /** The functions that start the waiting handlers. The callers take turns, in the order of this map. */
  readonly #waiting = new Map<Caller, Fifo<() => void>>();
  /** The bytes of the replies to each caller since the high-water mark was reached. */
  readonly #bytesByCaller = new Map<Caller, number>();
  /** The bytes of the replies that are encoded, and wait behind announcements. */
  #preparedBytes = 0;

  constructor(socketState: SocketState) {
    this.#socketState = socketState;
  }

  /** Whether a new handler has to go through `wait`. */
  get isBlocked(): boolean {
    return this.#waiting.size > 0 || this.#isFull;
  }

  /** Calls `start` when the socket has room, after the earlier calls of the same caller. */
  wait(caller: Caller, start: () => void): void {
    const queue = this.#waiting.get(caller) ?? new Fifo();
    queue.push(start);
    this.#waiting.set(caller, queue);
    this.#socketState.link.writer.afterProgress(this.#startWaiting);
  }

  /** Async handlers that started together can return far more than the high-water mark, so there is a second limit. */
  hasRoomForReply(caller: Caller): boolean {
    return !this.#isFull || isWithinQuota(BYTE_QUOTA, this.#unsent, this.#bytesByCaller.get(caller) ?? 0);
  }

  reply(message: MessageInit): void {
    const { outbox } = this.#socketState;
    const start = outbox.position;
    this.#socketState.reply(message);
    this.#count(message.destination, outbox.position - start);
  }

  /** Encodes a reply now, and returns the function that sends it. */
  prepareReply(message: MessageInit): PreparedReply['send'] {
    const { size, send } = this.#socketState.prepareReply(message);
    this.#preparedBytes += size;
    this.#count(message.destination, size);
    return () => {
      this.#preparedBytes -= size;
      send();
    };
  }

  get #unsent(): number {
    return this.#socketState.outbox.unsent + this.#preparedBytes;
  }

  get #isFull(): boolean {
    return this.#unsent >= HIGH_WATER_MARK;
  }

  #count(caller: Caller, size: number): void {
    if (!this.#isFull) return;
    this.#bytesByCaller.set(caller, (this.#bytesByCaller.get(caller) ?? 0) + size);
    this.#socketState.link.writer.afterProgress(this.#startWaiting);
  }

  readonly #startWaiting = (): void => {
    if (!this.#isFull) this.#bytesByCaller.clear();
    // A caller that has more calls is moved to the end of the map, where this loop meets it again.
    for (const [caller, queue] of this.#waiting) {
      if (this.#isFull) break;
      const start = queue.shift();
      this.#waiting.delete(caller);
      if (queue.size > 0) this.#waiting.set(caller, queue);
      start?.();
    }
    if (this.#isFull) this.#socketState.link.writer.afterProgress(this.#startWaiting);
  };
}
