import { MarshalError } from '../errors.js';
import { InvalidValue } from './invalid-value.js';
import { bodyEncoder } from './encoders.js';
import { type Header, LITTLE_ENDIAN_MARK, type MessageInit } from './message.js';
import { ANY_BUS_NAME, isValidBusName, RELAYED_DESTINATION } from './names.js';
import { writeHeader } from './write-header.js';
import { Writer } from './writer.js';

const BODY_LENGTH_OFFSET = 4;

/** Appends a whole message to `writer`, or throws `MarshalError` and appends nothing. */
export function writeMessage(writer: Writer, message: MessageInit, serial: number, fdCount = 0): void {
  const { signature = '', body = [] } = message;
  const encodeBody = bodyEncoder(signature);
  writer.begin();
  try {
    writeHeader(writer, message, serial, fdCount);
    const bodyStart = writer.offset;
    encodeBody(writer, body);
    writer.patch(BODY_LENGTH_OFFSET, writer.offset - bodyStart);
  } catch (error) {
    writer.rollBack();
    throw InvalidValue.toMarshalError('header', error);
  }
  // The header declares the number of descriptors, which only encoding the body reveals. They are rare, so a message
  // that has any is simply written a second time.
  const found = writer.outgoingFds?.count ?? 0;
  if (found === fdCount) return;
  writer.rollBack();
  if (fdCount > 0) throw new MarshalError('body: its descriptors changed while it was being written');
  writeMessage(writer, message, serial, found);
}

/** Re-encodes a received message with a new header, as a bus does to add the sender. The body's bytes are kept. */
export function replaceHeader(header: Header, original: Buffer, fdCount: number): Buffer {
  const little = original[0] === LITTLE_ENDIAN_MARK;
  const bodyLength = little ? original.readUInt32LE(BODY_LENGTH_OFFSET) : original.readUInt32BE(BODY_LENGTH_OFFSET);
  const writer = new Writer(little, 512);
  // A valid destination is checked as usual, so that the header can come from a template.
  const isStrict = header.destination === undefined || isValidBusName(header.destination);
  writeHeader(writer, header, header.serial, fdCount, isStrict ? ANY_BUS_NAME : RELAYED_DESTINATION);
  writer.patch(BODY_LENGTH_OFFSET, bodyLength);
  return Buffer.concat([writer.take(), original.subarray(original.length - bodyLength)]);
}
