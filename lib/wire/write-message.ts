import { checkChoice } from '../base/options.js';
import { show } from '../base/show.js';
import { MarshalError } from '../errors.js';
import { BadValue } from './bad-value.js';
import { bodyEncoder } from './encoders.js';
import { beginField, writeNameFields } from './header-fields.js';
import {
  BIG_ENDIAN_MARK,
  Field,
  type Header,
  LITTLE_ENDIAN_MARK,
  MESSAGE_TYPES,
  type MessageInit,
  missingField,
  PROTOCOL_VERSION,
} from './message.js';
import { Writer } from './writer.js';

const BODY_LENGTH_OFFSET = 4;

function checkInteger(value: number, min: number, max: number, place: string): number {
  if (Number.isInteger(value) && value >= min && value <= max) return value;
  throw new MarshalError(`${place}: expected an integer from ${min} to ${max}, got ${show(value)}`);
}

function writeHeader(
  writer: Writer,
  message: MessageInit,
  serial: number,
  signature: string,
  descriptors: number,
): void {
  const type = MESSAGE_TYPES.indexOf(message.type) + 1;
  if (type === 0) checkChoice(message.type, MESSAGE_TYPES, 'type');
  const missing = missingField(message);
  if (missing !== undefined) throw new MarshalError(`${missing}: a message of type "${message.type}" needs one`);

  writer.uint8(writer.little ? LITTLE_ENDIAN_MARK : BIG_ENDIAN_MARK);
  writer.uint8(type);
  writer.uint8(checkInteger(message.flags ?? 0, 0, 0xff, 'flags'));
  writer.uint8(PROTOCOL_VERSION);
  writer.int32(0);
  writer.int32(checkInteger(serial, 1, 0xffffffff, 'serial'));

  const fields = writer.beginArray(8);
  if (message.replySerial !== undefined) {
    beginField(writer, Field.ReplySerial, 'u');
    writer.int32(checkInteger(message.replySerial, 1, 0xffffffff, 'replySerial'));
  }
  writeNameFields(writer, message, signature);
  if (descriptors > 0) {
    beginField(writer, Field.UnixFds, 'u');
    writer.int32(descriptors);
  }
  writer.endArray(fields, 8);
  writer.align(8);
}

/** Appends a whole message to `writer`, or throws `MarshalError` and appends nothing. */
export function writeMessage(writer: Writer, message: MessageInit, serial: number, descriptors = 0): void {
  const { signature = '', body = [] } = message;
  const encodeBody = bodyEncoder(signature);
  writer.begin();
  try {
    writeHeader(writer, message, serial, signature, descriptors);
    const bodyStart = writer.offset;
    encodeBody(writer, body);
    writer.patch(BODY_LENGTH_OFFSET, writer.offset - bodyStart);
  } catch (error) {
    writer.rollBack();
    throw BadValue.at('header', error);
  }
  // The header counts the descriptors, and only writing the body finds them all. That is rare, so it is written again.
  const found = writer.attachments?.count ?? 0;
  if (found === descriptors) return;
  writer.rollBack();
  if (descriptors > 0) throw new MarshalError('body: its descriptors changed while it was being written');
  writeMessage(writer, message, serial, found);
}

/** The bytes of a received message with other header fields. Its body stays byte for byte as it was. */
export function restamp(header: Header, original: Buffer, descriptors: number): Buffer {
  const little = original[0] === LITTLE_ENDIAN_MARK;
  const bodyLength = little ? original.readUInt32LE(BODY_LENGTH_OFFSET) : original.readUInt32BE(BODY_LENGTH_OFFSET);
  const writer = new Writer(little, 512);
  writeHeader(writer, header, header.serial, header.signature, descriptors);
  writer.patch(BODY_LENGTH_OFFSET, bodyLength);
  return Buffer.concat([writer.take(), original.subarray(original.length - bodyLength)]);
}
