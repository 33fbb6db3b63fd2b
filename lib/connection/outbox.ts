import type { Writable } from 'node:stream';
import { MarshalError } from '../errors.js';
import type { MessageInit } from '../wire/message.js';
import { writeMessage } from '../wire/write-message.js';
import { Writer } from '../wire/writer.js';

/** A sender that awaits has to pause once this many bytes are unsent. */
const HIGH_WATER = 64 * 1024;

/** What `room` gives when there is no need to wait. */
export const HAS_ROOM = Promise.resolve();

interface Waiting {
  readonly promise: Promise<void>;
  readonly resolve: () => void;
  readonly reject: (error: Error) => void;
}

/** Messages on their way to the socket. Those of one tick are encoded into one buffer and written together. */
export class Outbox {
  readonly #socket: Writable;
  readonly #writer: Writer;
  #encoding = false;
  #waiting: Waiting | undefined;

  constructor(socket: Writable, littleEndian: boolean) {
    this.#socket = socket;
    this.#writer = new Writer(littleEndian, 2 * HIGH_WATER);
    socket.on('drain', this.#release).on('finish', this.#release);
  }

  /** Queues a message, or throws `MarshalError` and queues nothing. */
  write(message: MessageInit, serial: number): void {
    if (this.#encoding) throw new MarshalError('cannot send a message from a getter of a value that is being sent');
    const wasEmpty = this.#writer.size === 0;
    this.#encoding = true;
    try {
      writeMessage(this.#writer, message, serial);
    } finally {
      this.#encoding = false;
    }
    if (wasEmpty) process.nextTick(this.flush);
  }

  /** Resolves when more may be written. A wait spans a turn of the event loop, so a sender in a loop starves nothing. */
  room(): Promise<void> {
    if (this.#waiting === undefined) {
      if (this.#writer.size + this.#socket.writableLength < HIGH_WATER) return HAS_ROOM;
      let settle!: Omit<Waiting, 'promise'>;
      const promise = new Promise<void>((resolve, reject) => (settle = { resolve, reject }));
      this.#waiting = { promise, ...settle };
      this.#release();
    }
    return this.#waiting.promise;
  }

  readonly flush = (): void => {
    if (this.#writer.size === 0 || this.#encoding) return;
    const bytes = this.#writer.take();
    if (this.#socket.writable) this.#socket.write(bytes);
  };

  /** Tells those who wait for room that the socket is gone, unless all that they wrote did go out. */
  abandon(error: Error): void {
    if (this.#socket.writableFinished) this.#waiting?.resolve();
    else this.#waiting?.reject(error);
    this.#waiting = undefined;
  }

  readonly #release = (): void => {
    if (this.#waiting === undefined) return;
    setImmediate(() => {
      if (this.#socket.destroyed || this.#socket.writableLength >= HIGH_WATER) return;
      this.#waiting?.resolve();
      this.#waiting = undefined;
    });
  };
}
