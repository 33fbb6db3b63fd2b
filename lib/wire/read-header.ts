import { show } from '../base/show.js';
import { ProtocolError } from '../errors.js';
import { parseReceivedSignature, readVariant } from './decoders.js';
import { LOST_FD } from './descriptors.js';
import { HeaderCache } from './header-cache.js';
import { MAX_MESSAGE_SIZE } from './limits.js';
import { BIG_ENDIAN_MARK, type DecodedMessage, Field, LITTLE_ENDIAN_MARK, PROTOCOL_VERSION } from './message.js';
import { ANY_BUS_NAME, ERROR_NAME, INTERFACE_NAME, MEMBER_NAME, OBJECT_PATH, RELAYED_DESTINATION } from './names.js';
import type { Reader } from './reader.js';

/** The bytes that are needed to know a message's size. */
export const FIXED_HEADER_SIZE = 16;

/** Where the array of header fields starts. */
const FIELDS_OFFSET = 12;

/** The signature of each known header field, indexed by its code. No field has the code 0. */
const FIELD_TYPES = ' osssussgu';

const headerCache = new HeaderCache();

/** The size of the message whose fixed header is at `start`. */
export function messageSize(view: DataView, start: number, limit = MAX_MESSAGE_SIZE): number {
  const mark = view.getUint8(start);
  if (mark !== LITTLE_ENDIAN_MARK && mark !== BIG_ENDIAN_MARK) {
    throw new ProtocolError(`a message must start with "l" or "B" for its byte order, got the byte ${mark}`);
  }
  const version = view.getUint8(start + 3);
  if (version !== PROTOCOL_VERSION) throw new ProtocolError(`unsupported protocol version ${version}`);
  const little = mark === LITTLE_ENDIAN_MARK;
  const fields = view.getUint32(start + FIELDS_OFFSET, little);
  const size = FIXED_HEADER_SIZE + fields + (-fields & 7) + view.getUint32(start + 4, little);
  if (size > limit) {
    const which = limit === MAX_MESSAGE_SIZE ? '128 MiB' : `${limit} that maxMessageSize sets`;
    throw new ProtocolError(`a message of ${size} bytes exceeds the limit of ${which}`);
  }
  return size;
}

/**
 * Fills in all of `message` but its type and body, and moves `reader` from the start of the message to its body.
 * Returns how many descriptors the header declares.
 */
export function readHeader(reader: Reader, view: DataView, message: DecodedMessage): number {
  const start = reader.position;
  message.flags = view.getUint8(start + 2);
  reader.position = start + 4;
  const bodyStart = reader.end - reader.uint32();
  message.serial = reader.uint32();
  if (message.serial === 0) reader.fail('the serial is zero');

  // The cache cannot confuse the byte orders: the fields start with their length, whose bytes differ between the two.
  if (headerCache.restore(view, start + FIELDS_OFFSET, bodyStart, message)) {
    reader.position = bodyStart;
    return 0;
  }
  const fdCount = readFields(reader, message);
  reader.align(8);
  if (fdCount === 0) headerCache.store(view, start + FIELDS_OFFSET, bodyStart, message);
  return fdCount;
}

function readFields(reader: Reader, message: DecodedMessage): number {
  let fdCount = 0;
  const outer = reader.enterArray(8);
  let seenBits = 0;
  while (reader.position < reader.end) {
    reader.align(8);
    const code = reader.uint8();
    const signature = reader.signature();
    if (code === 0) reader.fail('header field 0 is invalid');
    if (code >= FIELD_TYPES.length) {
      // An unknown field is skipped, whatever its type.
      reader.resolveFd = () => LOST_FD;
      readVariant(reader, signature, 2);
      reader.resolveFd = undefined;
      continue;
    }
    if (signature !== FIELD_TYPES[code]) reader.fail(`header field ${code} has the wrong type ${show(signature)}`);
    if (seenBits & (1 << code)) reader.fail(`header field ${code} occurs twice`);
    seenBits |= 1 << code;
    if (code === Field.UnixFds) fdCount = reader.uint32();
    else readField(reader, code, message);
  }
  reader.end = outer;
  return fdCount;
}

function readField(reader: Reader, code: number, message: DecodedMessage): void {
  switch (code) {
    case Field.Path:
      message.path = reader.name(OBJECT_PATH);
      break;
    case Field.Interface:
      message.interface = reader.name(INTERFACE_NAME);
      break;
    case Field.Member:
      message.member = reader.name(MEMBER_NAME);
      break;
    case Field.ErrorName:
      message.errorName = reader.name(ERROR_NAME);
      break;
    case Field.ReplySerial:
      message.replySerial = reader.uint32();
      if (message.replySerial === 0) reader.fail('the reply serial is zero');
      break;
    case Field.Destination:
      message.destination = reader.name(RELAYED_DESTINATION);
      break;
    case Field.Sender:
      message.sender = reader.name(ANY_BUS_NAME);
      break;
    case Field.Signature:
      message.signature = reader.signature();
      parseReceivedSignature(message.signature);
  }
}
