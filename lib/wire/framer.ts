import { Fifo } from '../base/fifo.js';
import { Frame, type TakeFds } from './frame.js';
import { MAX_MESSAGE_SIZE } from './limits.js';
import { FIXED_HEADER_SIZE, messageSize } from './read-header.js';
import { viewOf } from './reader.js';

const EMPTY: Buffer = Buffer.alloc(0);

/** A buffer in this range of sizes is reused. Touching fresh pages took a fifth of the time of a large reply. */
const MIN_SPARE = 16 * 1024;
const MAX_SPARE = 1024 * 1024;

/**
 * Splits a stream of bytes into messages. A message inside one chunk is read in place. A message that spans chunks is
 * copied once, into a buffer of its size, so the time is linear however the bytes were split.
 */
export class Framer {
  readonly #chunks = new Fifo<Buffer>();
  readonly #maxSize: number;
  readonly #takeDescriptors: TakeFds | undefined;
  #chunk = EMPTY;
  #view = viewOf(EMPTY);
  #position = 0;
  /** Collects a message that spans chunks: first its fixed header, then all of it. */
  #partial: Buffer | undefined;
  #filled = 0;
  /** The memory of a released message, ready for reuse. */
  #spare: ArrayBufferLike | undefined;

  constructor(maxSize = MAX_MESSAGE_SIZE, takeDescriptors?: TakeFds) {
    this.#maxSize = maxSize;
    this.#takeDescriptors = takeDescriptors;
  }

  /** Whether only the first part of a message has arrived. */
  get isInMessage(): boolean {
    return this.#partial !== undefined && this.#filled > 0;
  }

  push(chunk: Buffer): void {
    this.#chunks.push(chunk);
  }

  /** The next whole message, if there is one. Throws `ProtocolError`, after which the stream cannot be trusted. */
  next(): Frame | undefined {
    for (;;) {
      if (this.#position === this.#chunk.length && !this.#nextChunk()) return undefined;
      const frame = this.#partial === undefined ? this.#readInPlace() : this.#collect(this.#partial);
      if (frame !== undefined) return frame;
    }
  }

  #nextChunk(): boolean {
    const chunk = this.#chunks.shift();
    if (chunk === undefined) return false;
    this.#chunk = chunk;
    this.#view = viewOf(chunk);
    this.#position = 0;
    return true;
  }

  #readInPlace(): Frame | undefined {
    const start = this.#position;
    const available = this.#chunk.length - start;
    const size = available < FIXED_HEADER_SIZE ? FIXED_HEADER_SIZE : messageSize(this.#view, start, this.#maxSize);
    if (size > available) {
      this.#partial = this.#allocate(size);
      this.#filled = 0;
      return undefined;
    }
    this.#position += size;
    return Frame.read(this.#chunk, this.#view, start, start + size, this.#takeDescriptors);
  }

  #collect(partial: Buffer): Frame | undefined {
    const copied = this.#chunk.copy(partial, this.#filled, this.#position);
    this.#position += copied;
    this.#filled += copied;
    if (this.#filled < partial.length) return undefined;

    const view = viewOf(partial);
    const size = messageSize(view, 0, this.#maxSize);
    if (size > partial.length) {
      this.#partial = this.#allocate(size);
      partial.copy(this.#partial);
      return undefined;
    }
    this.#partial = undefined;
    const frame = Frame.read(partial, view, 0, size, this.#takeDescriptors);
    if (frame === undefined || size < MIN_SPARE || size > MAX_SPARE) return frame;
    frame.onRelease = () => {
      this.#spare = partial.buffer;
    };
    return frame;
  }

  #allocate(size: number): Buffer {
    if (size < MIN_SPARE) return Buffer.allocUnsafe(size);
    const spare = this.#spare;
    if (spare === undefined || spare.byteLength < size) return Buffer.allocUnsafeSlow(size);
    this.#spare = undefined;
    return Buffer.from(spare, 0, size);
  }
}
