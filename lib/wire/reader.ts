import { isUtf8 } from 'node:buffer';
import { show } from '../base/show.js';
import { ProtocolError } from '../errors.js';
import { copyBytes } from './copy-bytes.js';
import { MAX_ARRAY_SIZE } from './limits.js';
import type { NameKind } from './names.js';
import { MAX_CACHED_LENGTH, StringCache } from './string-cache.js';

/**
 * A body that dbus-daemon relays but we cannot read: it nests deeper than the specification allows, or a descriptor did
 * not arrive. Any client could send us such a body, so this error must not end the connection.
 */
export class UnreadableBodyError extends ProtocolError {}

/**
 * Returns the value of an `h`, or `undefined` if its descriptor did not arrive. `isInDeepVariant` is true inside a
 * variant at depth three or more, such as a value of an `a{sv}`, where the program may not expect a descriptor.
 */
export type ResolveFd = (index: number, isInDeepVariant: boolean) => unknown;

/** V8 keeps typed arrays up to this size on its heap, where they are cheap to make. */
const SMALL_BYTE_ARRAY = 64;

const stringCache = new StringCache();

/** A `DataView` of the same memory as `bytes`. */
export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

/** A cursor over the bytes of one message. Every read checks bounds and padding, and throws `ProtocolError`. */
export class Reader {
  position: number;
  /** Reads stop here: the end of the message, or of the array being read. */
  end: number;
  /** How many containers enclose the variant being read. */
  depth = 0;
  /** How many more structs may be read. */
  structsLeft: number;
  resolveFd: ResolveFd | undefined = undefined;
  readonly #bytes: Buffer;
  readonly #view: DataView;
  /** Alignment counts from here. */
  readonly #messageStart: number;
  readonly #little: boolean;

  constructor(bytes: Buffer, view: DataView, start: number, end: number, little: boolean) {
    this.#bytes = bytes;
    this.#view = view;
    this.#messageStart = start;
    this.#little = little;
    this.position = start;
    this.end = end;
    // A struct takes no bytes on the wire, so deeply nested structs could turn each byte into hundreds on the heap.
    this.structsLeft = 1_000_000 + ((end - start) >> 2);
  }

  /** A view of the whole message, not a copy. */
  messageBytes(size: number): Buffer {
    return this.#bytes.subarray(this.#messageStart, this.#messageStart + size);
  }

  clone(): Reader {
    const clone = new Reader(this.#bytes, this.#view, this.#messageStart, this.end, this.#little);
    clone.position = this.position;
    return clone;
  }

  fail(reason: string): never {
    throw new ProtocolError(`${reason} (at byte ${this.position - this.#messageStart})`);
  }

  align(alignment: number): void {
    let position = this.position;
    const aligned = position + ((this.#messageStart - position) & (alignment - 1));
    if (aligned > this.end) this.#overrun();
    for (; position < aligned; position++) if (this.#bytes[position] !== 0) this.fail('padding is not zero');
    this.position = aligned;
  }

  uint8(): number {
    return this.#view.getUint8(this.#advance(1));
  }

  int16(): number {
    return this.#view.getInt16(this.#advanceAligned(2), this.#little);
  }

  uint16(): number {
    return this.#view.getUint16(this.#advanceAligned(2), this.#little);
  }

  int32(): number {
    return this.#view.getInt32(this.#advanceAligned(4), this.#little);
  }

  uint32(): number {
    return this.#view.getUint32(this.#advanceAligned(4), this.#little);
  }

  int64(): bigint {
    return this.#view.getBigInt64(this.#advanceAligned(8), this.#little);
  }

  uint64(): bigint {
    return this.#view.getBigUint64(this.#advanceAligned(8), this.#little);
  }

  double(): number {
    return this.#view.getFloat64(this.#advanceAligned(8), this.#little);
  }

  string(): string {
    return this.#text(this.uint32());
  }

  /** Reads a string and checks that it is a name of the given kind. */
  name(kind: NameKind): string {
    const name = this.string();
    if (!stringCache.isName(name, kind)) this.fail(`expected ${kind.expected}, got ${show(name)}`);
    return name;
  }

  /** Reads the text of a signature. The caller checks its grammar. */
  signature(): string {
    const length = this.uint8();
    const code = this.#bytes[this.position] ?? 0;
    // Most signatures are one letter, that of a header field or a variant, and skip the string cache.
    if (length !== 1 || code === 0 || code > 0x7f || this.#bytes[this.position + 1] !== 0) return this.#text(length);
    this.#advance(2);
    return String.fromCharCode(code);
  }

  /** Reads an array of bytes into its own memory, so that keeping the array does not keep the message alive. */
  byteArray(): Buffer {
    const length = this.#arrayLength();
    const start = this.#advance(length);
    if (length > SMALL_BYTE_ARRAY) return copyBytes(this.#bytes.subarray(start, start + length));
    const copy = Buffer.alloc(length);
    for (let i = 0; i < length; i++) copy[i] = this.#view.getUint8(start + i);
    return copy;
  }

  /** Moves to an array's first element and sets `end` to the array's end. Returns the `end` to restore after it. */
  enterArray(elementAlignment: number): number {
    const length = this.#arrayLength();
    this.align(elementAlignment);
    const outer = this.end;
    if (length > outer - this.position) this.#overrun();
    this.end = this.position + length;
    return outer;
  }

  #arrayLength(): number {
    const length = this.uint32();
    if (length > MAX_ARRAY_SIZE) this.fail(`an array of ${length} bytes exceeds the limit of 64 MiB`);
    return length;
  }

  #text(length: number): string {
    const start = this.#advance(length + 1);
    if (this.#bytes[start + length] !== 0) this.fail('a string does not end with NUL');
    if (length > MAX_CACHED_LENGTH) return this.#decode(start, start + length);
    let text = stringCache.find(this.#view, start, length);
    if (text === undefined) {
      text = this.#decode(start, start + length);
      stringCache.store(this.#view, start, length, text);
    }
    return text;
  }

  #decode(start: number, end: number): string {
    const text = this.#bytes.toString('utf8', start, end);
    if (text.includes('\0')) this.fail('a string contains NUL');
    // Decoding turns every bad sequence into U+FFFD, so text without one needs no second pass.
    if (text.includes('\ufffd') && !isUtf8(this.#bytes.subarray(start, end))) this.fail('a string is not valid UTF-8');
    return text;
  }

  #advanceAligned(size: number): number {
    if (((this.position - this.#messageStart) & (size - 1)) !== 0) this.align(size);
    return this.#advance(size);
  }

  #advance(size: number): number {
    const start = this.position;
    if (size > this.end - start) this.#overrun();
    this.position = start + size;
    return start;
  }

  #overrun(): never {
    this.fail('a value runs past the end of its array or message');
  }
}
