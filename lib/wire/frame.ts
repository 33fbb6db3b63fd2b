import { show } from '../base/show.js';
import { ProtocolError } from '../errors.js';
import { parseReceived, readBody, readVariant } from './decoders.js';
import { LOST_DESCRIPTOR, type ReceivedDescriptors, type FdRecipient, type UnixFd } from './descriptors.js';
import { HeaderCache } from './header-cache.js';
import { MAX_MESSAGE_SIZE } from './limits.js';
import {
  BIG_ENDIAN_MARK,
  DecodedMessage,
  Field,
  type Header,
  LITTLE_ENDIAN_MARK,
  type Message,
  MESSAGE_TYPES,
  missingField,
  PROTOCOL_VERSION,
} from './message.js';
import { ANY_BUS_NAME, ERROR_NAME, INTERFACE_NAME, MEMBER_NAME, OBJECT_PATH, RELAYED_DESTINATION } from './names.js';
import { Reader, UnreadableBodyError } from './reader.js';

/** This many bytes tell the size of a message. */
export const FIXED_HEADER_SIZE = 16;

/** Where the array of header fields starts. */
const FIELDS_OFFSET = 12;

const headerCache = new HeaderCache();

/** The type of each known header field, at the index of its code. */
const FIELD_TYPES = ' osssussgu';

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

/** A received message. Its header is read and checked at once, and its body only when someone asks for it. */
export class Frame {
  /** How many bytes it had on the wire. */
  readonly size: number;
  onRelease: (() => void) | undefined = undefined;
  readonly #message: DecodedMessage;
  /** At the start of the body, until that has been read. */
  readonly #reader: Reader;
  #isRead = false;
  #bodyError: Error | undefined;
  /** For a message with descriptors, these and a reader that stays at the start of the body. */
  readonly #attached: { readonly descriptors: ReceivedDescriptors; readonly body: Reader } | undefined;

  private constructor(
    message: DecodedMessage,
    reader: Reader,
    size: number,
    descriptors: ReceivedDescriptors | undefined,
  ) {
    this.#attached = descriptors && { descriptors, body: reader.clone() };
    if (descriptors !== undefined) reader.resolveFd = fdResolver(descriptors, 'borrower');
    this.size = size;
    this.#message = message;
    this.#reader = reader;
  }

  /** Reads the header of the message from `start` to `end`. A message of an unknown type gives `undefined`. */
  static read(bytes: Buffer, view: DataView, start: number, end: number, take?: TakeDescriptors): Frame | undefined {
    const little = bytes[start] === LITTLE_ENDIAN_MARK;
    const reader = new Reader(bytes, view, start, end, little);
    const message = new DecodedMessage();
    const code = view.getUint8(start + 1);
    if (code === 0) reader.fail('message type 0 is invalid');
    message.flags = view.getUint8(start + 2);
    reader.position = start + 8;
    message.serial = reader.uint32();
    if (message.serial === 0) reader.fail('the serial is zero');

    // The bytes start with their length, which differs between the byte orders, so those are never confused.
    const bodyStart = end - view.getUint32(start + 4, little);
    let count = 0;
    if (headerCache.restore(view, start + FIELDS_OFFSET, bodyStart, message)) {
      reader.position = bodyStart;
    } else {
      count = readFields(reader, message);
      reader.align(8);
      if (count === 0) headerCache.store(view, start + FIELDS_OFFSET, bodyStart, message);
    }

    const type = MESSAGE_TYPES[code - 1];
    if (type === undefined) {
      take?.(count)?.close();
      return undefined;
    }
    message.type = type;
    const missing = missingField(message);
    if (missing !== undefined) reader.fail(`a message of type "${type}" lacks its ${missing}`);
    const descriptors = count > 0 ? take?.(count) : undefined;
    if (count > 0 && descriptors === undefined)
      reader.resolveFd = (_, isAside) => (isAside ? LOST_DESCRIPTOR : undefined);
    return new Frame(message, reader, end - start, descriptors);
  }

  get header(): Header {
    return this.#message;
  }

  /** Its bytes, which are only lent until `release`. */
  get bytes(): Buffer {
    return this.#reader.messageBytes(this.size);
  }

  /** The numbers of its descriptors, which are only lent until `release`. */
  lendDescriptors(): number[] {
    const descriptors = this.#attached?.descriptors;
    return descriptors
      ? Array.from({ length: descriptors.count }, (_, index) => descriptors.fdFor(index, 'borrower').fd)
      : [];
  }

  /** The whole message, whose descriptors are only lent until `release`. Throws `ProtocolError` if its body is bad. */
  get message(): Message {
    if (!this.#isRead) {
      this.#isRead = true;
      try {
        this.#message.body = readBody(this.#reader, this.#message.signature);
      } catch (error) {
        this.#bodyError = error as Error;
      }
    }
    if (this.#bodyError !== undefined) throw this.#bodyError;
    return this.#message;
  }

  /** As `message`, for one who passes on whatever a bus does: a body that we cannot read is left empty, with the reason. */
  readLeniently(): { readonly message: Message; readonly unreadable?: Error } {
    try {
      return { message: this.message };
    } catch (error) {
      if (!(error instanceof UnreadableBodyError)) throw error;
      return { message: this.#message, unreadable: error };
    }
  }

  /** The message for someone who may keep it. If it has descriptors, each recipient gets a copy with duplicates of them. */
  messageFor(recipient: FdRecipient): Message {
    const { message } = this;
    if (this.#attached === undefined) return message;
    const reader = this.#attached.body.clone();
    reader.resolveFd = fdResolver(this.#attached.descriptors, recipient);
    return Object.assign(new DecodedMessage(), message, { body: readBody(reader, message.signature) });
  }

  /** Closes the descriptors that came with the message, and gives up its bytes. */
  release(): void {
    this.#attached?.descriptors.close();
    this.onRelease?.();
  }
}

/** Gives the next so many descriptors that the socket has received, unless it cannot receive any. */
export type TakeDescriptors = (count: number) => ReceivedDescriptors | undefined;

function fdResolver(descriptors: ReceivedDescriptors, recipient: FdRecipient): NonNullable<Reader['resolveFd']> {
  const given: UnixFd[] = [];
  return (index, isAside) => {
    if (index >= descriptors.count) throw new UnreadableBodyError(`descriptor ${index} did not come along`);
    return (given[index] ??= descriptors.fdFor(index, recipient === 'caller' && isAside ? 'subscriber' : recipient));
  };
}

/** Fills in the header fields. Returns how many descriptors they declare. */
function readFields(reader: Reader, message: DecodedMessage): number {
  let descriptors = 0;
  const outer = reader.enterArray(8);
  let seen = 0;
  while (reader.position < reader.end) {
    reader.align(8);
    const code = reader.uint8();
    const signature = reader.signature();
    if (code === 0) reader.fail('header field 0 is invalid');
    if (code >= FIELD_TYPES.length) {
      reader.resolveFd = () => LOST_DESCRIPTOR;
      readVariant(reader, signature, 2);
      reader.resolveFd = undefined;
      continue;
    }
    if (signature !== FIELD_TYPES[code]) reader.fail(`header field ${code} has the wrong type ${show(signature)}`);
    if (seen & (1 << code)) reader.fail(`header field ${code} occurs twice`);
    seen |= 1 << code;
    if (code === Field.UnixFds) descriptors = reader.uint32();
    else readField(reader, code, message);
  }
  reader.end = outer;
  return descriptors;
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
      parseReceived(message.signature);
  }
}
