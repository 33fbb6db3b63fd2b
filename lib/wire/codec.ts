import { isUint8Array } from 'node:util/types';
import { checkKeys } from '../base/options.js';
import { show } from '../base/show.js';
import { MarshalError, ProtocolError } from '../errors.js';
import { copyBytes } from './copy-bytes.js';
import { readBody } from './decoders.js';
import { bodyEncoder } from './encoders.js';
import { Frame } from './frame.js';
import type { Message, MessageInit } from './message.js';
import { FIXED_HEADER_SIZE, messageSize } from './read-header.js';
import { Reader, viewOf } from './reader.js';
import { parseSignature } from './signature.js';
import type { Inputs, Values } from './values.js';
import { writeMessage } from './write-message.js';
import { type ByteOrder, isLittleEndian, Writer } from './writer.js';

/** Options for `encodeBody`, `decodeBody` and `encodeMessage`. */
export interface CodecOptions {
  /** The byte order of numbers. The default is `'little'`. */
  readonly byteOrder?: ByteOrder | undefined;
}

const FIRST_BUFFER_SIZE = 256;

function isLittle(options: CodecOptions): boolean {
  checkKeys(options, ['byteOrder'], 'codec options');
  return isLittleEndian(options.byteOrder);
}

function asBuffer(bytes: Uint8Array): Buffer {
  if (!isUint8Array(bytes)) throw new MarshalError(`bytes: expected a Uint8Array, got ${show(bytes)}`);
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

function encode(options: CodecOptions, write: (writer: Writer) => void): Buffer {
  const writer = new Writer(isLittle(options), FIRST_BUFFER_SIZE);
  write(writer);
  // Copied, because the rest of the writer's buffer is uninitialised memory.
  return copyBytes(writer.take());
}

/**
 * Encodes values as a message body. Throws `MarshalError` if a value does not fit the signature.
 *
 * @example
 * encodeBody('su', ['volume', 11]);
 */
export function encodeBody<S extends string>(signature: S, values: Inputs<S>, options: CodecOptions = {}): Buffer {
  return encode(options, (writer) => bodyEncoder(signature)(writer, values));
}

/** Decodes a message body. Throws `ProtocolError` unless `bytes` is exactly one valid body of that signature. */
export function decodeBody<S extends string>(signature: S, bytes: Uint8Array, options: CodecOptions = {}): Values<S> {
  parseSignature(signature);
  const buffer = asBuffer(bytes);
  const reader = new Reader(buffer, viewOf(buffer), 0, buffer.length, isLittle(options));
  return readBody(reader, signature) as Values<S>;
}

/** Encodes a whole message. Throws `MarshalError` if a header field or a value is invalid. */
export function encodeMessage(message: MessageInit & { readonly serial: number }, options: CodecOptions = {}): Buffer {
  return encode(options, (writer) => writeMessage(writer, message, message.serial));
}

/** Decodes a message in either byte order. Throws `ProtocolError` unless `bytes` is one message of a known type. */
export function decodeMessage(bytes: Uint8Array): Message {
  const buffer = asBuffer(bytes);
  if (buffer.length < FIXED_HEADER_SIZE) throw new ProtocolError(`${buffer.length} bytes are too few for a message`);
  const view = viewOf(buffer);
  const size = messageSize(view, 0);
  if (size !== buffer.length) throw new ProtocolError(`the header declares ${size} bytes, got ${buffer.length}`);
  const frame = Frame.read(buffer, view, 0, size);
  if (frame === undefined) throw new ProtocolError(`unknown message type ${view.getUint8(1)}`);
  return frame.message;
}
