import { checkChoice } from '../base/options.js';
import { InvalidValue } from './invalid-value.js';
import type { OutgoingFds } from './descriptors.js';
import { MAX_ARRAY_SIZE, MAX_MESSAGE_SIZE } from './limits.js';
import { viewOf } from './reader.js';

/** The order of the bytes in a number. The library reads both, and writes little-endian by default. */
export type ByteOrder = 'little' | 'big';

/** Whether a `byteOrder` option means little-endian. */
export function isLittleEndian(byteOrder: ByteOrder = 'little'): boolean {
  return checkChoice(byteOrder, ['little', 'big'], 'byteOrder') === 'little';
}

/** Up to this length, copying ASCII in a loop is faster than calling Node's encoder. */
const SHORT_STRING = 48;

function checkArraySize(size: number): void {
  if (size > MAX_ARRAY_SIZE) throw new InvalidValue(`an array of ${size} bytes exceeds the limit of 64 MiB`);
}

/**
 * Collects messages, back to back, in one buffer. Bytes that `take` has returned are never overwritten, so a socket may
 * keep them. Offsets count from the start of the current message, so they stay valid when the buffer is reallocated.
 */
export class Writer {
  readonly little: boolean;
  /** How many containers enclose the variant being written. */
  depth = 0;
  /** Collects the current message's descriptors, if there is a connection that can send them. */
  readonly outgoingFds: OutgoingFds | undefined;
  readonly #bufferSize: number;
  readonly #maxMessageSize: number;
  #bytes = Buffer.alloc(0);
  #view = viewOf(this.#bytes);
  /** Where the bytes that are not yet taken start. */
  #start = 0;
  #messageStart = 0;
  #position = 0;
  /** Writing past this needs a larger buffer, or makes the message too large. */
  #limit = 0;

  constructor(little: boolean, bufferSize: number, maxMessageSize = MAX_MESSAGE_SIZE, outgoingFds?: OutgoingFds) {
    this.outgoingFds = outgoingFds;
    this.#maxMessageSize = maxMessageSize;
    this.little = little;
    this.#bufferSize = bufferSize;
  }

  /** How many bytes wait to be taken. */
  get size(): number {
    return this.#position - this.#start;
  }

  /** How many bytes the current message has so far. */
  get offset(): number {
    return this.#position - this.#messageStart;
  }

  /** Starts a message. */
  begin(): void {
    this.#messageStart = this.#position;
    this.#limit = Math.min(this.#bytes.length, this.#messageStart + this.#maxMessageSize);
    this.depth = 0;
  }

  /** Discards the current message, and shrinks the buffer if that message made it grow. */
  rollBack(): void {
    this.#position = this.#messageStart;
    this.outgoingFds?.discard();
    if (this.#bytes.length > this.#bufferSize + 2 * this.size) this.#reallocate(this.#bufferSize + this.size);
  }

  /** Removes and returns all that has been written. */
  take(): Buffer {
    const taken = this.#bytes.subarray(this.#start, this.#position);
    this.#start = this.#position;
    this.#messageStart = this.#position;
    if (this.#bytes.length > this.#bufferSize) this.#reallocate(0);
    return taken;
  }

  align(alignment: number): void {
    this.#reserve(alignment, 0);
  }

  // Each method calls `#reserve` in a statement of its own, because that may replace `#bytes` and `#view`.

  uint8(value: number): void {
    const at = this.#reserve(1, 1);
    this.#bytes[at] = value;
  }

  /** Writes a signed or an unsigned value, as do `int32` and `int64`. */
  int16(value: number): void {
    const at = this.#reserve(2, 2);
    this.#view.setInt16(at, value, this.little);
  }

  int32(value: number): void {
    const at = this.#reserve(4, 4);
    this.#view.setInt32(at, value, this.little);
  }

  int64(value: bigint): void {
    const at = this.#reserve(8, 8);
    this.#view.setBigInt64(at, value, this.little);
  }

  double(value: number): void {
    const at = this.#reserve(8, 8);
    this.#view.setFloat64(at, value, this.little);
  }

  /** A copy of the current message so far. */
  copy(): Uint8Array {
    return new Uint8Array(this.#bytes.subarray(this.#messageStart, this.#position));
  }

  /** Overwrites four bytes of the current message. */
  patch(offset: number, value: number): void {
    this.#view.setUint32(this.#messageStart + offset, value, this.little);
  }

  string(text: string): void {
    if (text.length <= SHORT_STRING && this.#tryAscii(text)) return;
    if (text.includes('\0')) throw InvalidValue.expected('a string without NUL', text);
    if (!text.isWellFormed()) throw InvalidValue.expected('a string without lone surrogates', text);
    const length = Buffer.byteLength(text);
    this.int32(length);
    const at = this.#reserve(1, length + 1);
    this.#bytes.write(text, at, length);
    this.#bytes[at + length] = 0;
  }

  /** Writes a signature that is known to be valid. */
  signature(text: string): void {
    let at = this.#reserve(1, text.length + 2);
    const bytes = this.#bytes;
    bytes[at++] = text.length;
    for (let i = 0; i < text.length; i++) bytes[at++] = text.charCodeAt(i);
    bytes[at] = 0;
  }

  /** Writes the length of `bytes`, then the bytes. */
  byteArray(bytes: Uint8Array): void {
    checkArraySize(bytes.length);
    this.int32(bytes.length);
    this.raw(bytes);
  }

  raw(bytes: Uint8Array): void {
    const at = this.#reserve(1, bytes.length);
    this.#bytes.set(bytes, at);
  }

  /** Leaves room for an array's length and pads to its first element. Returns what `endArray` needs. */
  beginArray(elementAlignment: number): number {
    this.int32(0);
    const afterLength = this.offset;
    this.align(elementAlignment);
    return afterLength;
  }

  endArray(afterLength: number, elementAlignment: number): void {
    const size = this.offset - afterLength - (-afterLength & (elementAlignment - 1));
    checkArraySize(size);
    this.patch(afterLength - 4, size);
  }

  /** Writes `text` if it is all ASCII without NUL, and otherwise writes nothing. */
  #tryAscii(text: string): boolean {
    const before = this.offset;
    const length = text.length;
    const at = this.#reserve(4, length + 5) + 4;
    const bytes = this.#bytes;
    for (let i = 0; i < length; i++) {
      const code = text.charCodeAt(i);
      if (code === 0 || code > 0x7f) {
        this.#position = this.#messageStart + before;
        return false;
      }
      bytes[at + i] = code;
    }
    bytes[at + length] = 0;
    this.#view.setUint32(at - 4, length, this.little);
    return true;
  }

  /** Pads with zeros, then reserves `size` bytes and returns their index. */
  #reserve(alignment: number, size: number): number {
    let padding = (this.#messageStart - this.#position) & (alignment - 1);
    if (this.#position + padding + size > this.#limit) this.#grow(padding + size);
    let at = this.#position;
    for (; padding > 0; padding--) this.#bytes[at++] = 0;
    this.#position = at + size;
    return at;
  }

  #grow(more: number): void {
    if (this.offset + more > this.#maxMessageSize) {
      throw new InvalidValue(`the message exceeds the limit of ${this.#maxMessageSize / 2 ** 20} MiB`);
    }
    this.#reallocate(Math.max(this.#bufferSize, 2 * this.size + more));
  }

  /** Moves the bytes that are not yet taken to a new buffer. */
  #reallocate(capacity: number): void {
    const bytes = Buffer.allocUnsafeSlow(capacity);
    this.#bytes.copy(bytes, 0, this.#start, this.#position);
    this.#messageStart -= this.#start;
    this.#position -= this.#start;
    this.#start = 0;
    this.#bytes = bytes;
    this.#view = viewOf(bytes);
    this.#limit = Math.min(capacity, this.#messageStart + this.#maxMessageSize);
  }
}
