import { BoundedCache } from '../base/bounded-cache.js';
import { checkChoice } from '../base/options.js';
import { show } from '../base/show.js';
import { MarshalError } from '../errors.js';
import { MAX_NAME_LENGTH } from './limits.js';
import {
  BIG_ENDIAN_MARK,
  Field,
  LITTLE_ENDIAN_MARK,
  MESSAGE_TYPES,
  type MessageInit,
  missingField,
  PROTOCOL_VERSION,
} from './message.js';
import { ANY_BUS_NAME, checkName, ERROR_NAME, INTERFACE_NAME, MEMBER_NAME, OBJECT_PATH } from './names.js';
import type { Writer } from './writer.js';

/** The fields that hold a name, in the order that they are written. */
const NAME_FIELDS = [
  ['path', Field.Path, OBJECT_PATH],
  ['interface', Field.Interface, INTERFACE_NAME],
  ['member', Field.Member, MEMBER_NAME],
  ['errorName', Field.ErrorName, ERROR_NAME],
  ['destination', Field.Destination, ANY_BUS_NAME],
  ['sender', Field.Sender, ANY_BUS_NAME],
] as const;

/** dbus-daemon disconnects a client that sends a name with one of these prefixes, even `.../DBus/Locale`. */
const RESERVED_PREFIXES: Partial<Record<string, string>> = {
  path: '/org/freedesktop/DBus/Local',
  interface: 'org.freedesktop.DBus.Local',
};

const SERIAL_OFFSET = 8;
/** The reply serial is written as the first field, so that its offset is fixed too. */
const REPLY_SERIAL_OFFSET = 20;

const TEMPLATES_PER_KEY = 8;

/** An encoded header, with the fields that it was encoded from. */
interface Template extends Required<Omit<MessageInit, 'body'>> {
  readonly little: boolean;
  readonly bytes: Uint8Array;
}

/** Keyed by path, or for a reply by destination. Copying a header takes a fifth of the time of encoding it. */
const templates = new BoundedCache<Template[]>(1024, () => []);

function checkInteger(value: number, min: number, max: number, place: string): number {
  if (Number.isInteger(value) && value >= min && value <= max) return value;
  throw new MarshalError(`${place}: expected an integer from ${min} to ${max}, got ${show(value)}`);
}

function beginField(writer: Writer, code: number, signature: string): void {
  writer.align(8);
  writer.uint8(code);
  writer.signature(signature);
}

/** Writes a header in which the serials and the body's length are zero. */
function encodeHeader(writer: Writer, message: MessageInit, fdCount: number, destinationKind = ANY_BUS_NAME): void {
  const { type, flags, signature = '' } = message;
  checkChoice(type, MESSAGE_TYPES, 'type');
  const missing = missingField(message);
  if (missing !== undefined) throw new MarshalError(`${missing}: a message of type "${type}" needs one`);

  writer.uint8(writer.little ? LITTLE_ENDIAN_MARK : BIG_ENDIAN_MARK);
  writer.uint8(MESSAGE_TYPES.indexOf(type) + 1);
  writer.uint8(checkInteger(flags ?? 0, 0, 0xff, 'flags'));
  writer.uint8(PROTOCOL_VERSION);
  writer.int32(0);
  writer.int32(0);

  const fields = writer.beginArray(8);
  if (message.replySerial !== undefined) {
    beginField(writer, Field.ReplySerial, 'u');
    writer.int32(0);
  }
  for (const [key, code, kind] of NAME_FIELDS) {
    if (message[key] === undefined) continue;
    const name = checkName(message[key], key === 'destination' ? destinationKind : kind, key);
    const reserved = RESERVED_PREFIXES[key];
    if (reserved !== undefined && name.startsWith(reserved)) {
      throw new MarshalError(`${key}: ${show(name)} is reserved, and a bus drops a client that sends it`);
    }
    beginField(writer, code, kind === OBJECT_PATH ? 'o' : 's');
    writer.string(name);
  }
  if (signature !== '') {
    beginField(writer, Field.Signature, 'g');
    writer.signature(signature);
  }
  if (fdCount > 0) {
    beginField(writer, Field.UnixFds, 'u');
    writer.int32(fdCount);
  }
  writer.endArray(fields, 8);
  writer.align(8);
}

function writeFromTemplate(writer: Writer, message: MessageInit, key: string): void {
  const known = templates.get(key);
  const { type, flags, replySerial, path, member, errorName, destination, sender, signature } = message;
  const { little } = writer;
  for (const template of known) {
    if (
      template.member === member &&
      template.signature === signature &&
      template.interface === message.interface &&
      template.destination === destination &&
      template.path === path &&
      template.errorName === errorName &&
      template.sender === sender &&
      template.type === type &&
      template.flags === flags &&
      (template.replySerial === undefined) === (replySerial === undefined) &&
      template.little === little
    ) {
      return writer.raw(template.bytes);
    }
  }
  encodeHeader(writer, message, 0);
  if (known.length === TEMPLATES_PER_KEY) known.shift();
  const names = { path, interface: message.interface, member, errorName, destination, sender };
  known.push({ type, flags, replySerial, ...names, signature, little, bytes: writer.copy() });
}

/** Starts a message with its header, in which the body's length is zero. The signature must have been checked. */
export function writeHeader(
  writer: Writer,
  message: MessageInit,
  serial: number,
  fdCount: number,
  destinationKind = ANY_BUS_NAME,
): void {
  const { replySerial } = message;
  const key = message.path ?? message.destination ?? '';
  const isOrdinary = fdCount === 0 && destinationKind === ANY_BUS_NAME;
  if (isOrdinary && typeof key === 'string' && key.length <= MAX_NAME_LENGTH) writeFromTemplate(writer, message, key);
  else encodeHeader(writer, message, fdCount, destinationKind);
  writer.patch(SERIAL_OFFSET, checkInteger(serial, 1, 0xffffffff, 'serial'));
  if (replySerial === undefined) return;
  writer.patch(REPLY_SERIAL_OFFSET, checkInteger(replySerial, 1, 0xffffffff, 'replySerial'));
}
