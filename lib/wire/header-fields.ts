import { BoundedCache } from '../base/bounded-cache.js';
import { show } from '../base/show.js';
import { MarshalError } from '../errors.js';
import { MAX_NAME_LENGTH } from './limits.js';
import { Field, type MessageInit } from './message.js';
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

/** dbus-daemon drops a client that sends any name that starts with these, not only these themselves. */
const RESERVED: Partial<Record<string, string>> = {
  path: '/org/freedesktop/DBus/Local',
  interface: 'org.freedesktop.DBus.Local',
};

const TEMPLATES_PER_KEY = 8;

/** The bytes of fields that were checked and written before. */
interface Template extends Required<Pick<MessageInit, (typeof NAME_FIELDS)[number][0]>> {
  readonly signature: string;
  readonly little: boolean;
  readonly bytes: Uint8Array;
}

/** By path, or for a reply by destination. Copying a repeated header takes a fifth of the time that writing it does. */
const templates = new BoundedCache<Template[]>(1024, () => []);

export function beginField(writer: Writer, code: number, signature: string): void {
  writer.align(8);
  writer.uint8(code);
  writer.signature(signature);
}

function writeAfresh(writer: Writer, message: MessageInit, signature: string): void {
  for (const [key, code, kind] of NAME_FIELDS) {
    if (message[key] === undefined) continue;
    const name = checkName(message[key], kind, key);
    if (name.startsWith(RESERVED[key] ?? '\0')) {
      throw new MarshalError(`${key}: ${show(name)} is reserved, and a bus drops a client that sends it`);
    }
    beginField(writer, code, kind === OBJECT_PATH ? 'o' : 's');
    writer.string(name);
  }
  if (signature === '') return;
  beginField(writer, Field.Signature, 'g');
  writer.signature(signature);
}

/** Writes the header fields that hold names, and the signature. The writer must be at a multiple of eight. */
export function writeNameFields(writer: Writer, message: MessageInit, signature: string): void {
  const { path, member, errorName, destination, sender } = message;
  const key = path ?? destination ?? '';
  if (typeof key !== 'string' || key.length > MAX_NAME_LENGTH) return writeAfresh(writer, message, signature);
  const known = templates.get(key);
  for (const template of known) {
    if (
      template.member === member &&
      template.signature === signature &&
      template.interface === message.interface &&
      template.destination === destination &&
      template.path === path &&
      template.errorName === errorName &&
      template.sender === sender &&
      template.little === writer.little
    ) {
      return writer.raw(template.bytes);
    }
  }
  const start = writer.offset;
  writeAfresh(writer, message, signature);
  if (known.length === TEMPLATES_PER_KEY) known.shift();
  known.push({
    path,
    interface: message.interface,
    member,
    errorName,
    destination,
    sender,
    signature,
    little: writer.little,
    bytes: writer.copyFrom(start),
  });
}
