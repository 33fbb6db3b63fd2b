// dbus-next's `lib/message`. Its bodies have the marshaller's form, where a dict is a list of pairs. A variant is written as
// `[signature, value]`, and read as `[its parsed signature, [value]]`.
import type { Readable } from 'node:stream';
import { decodeMessage, encodeMessage } from '../wire/index.js';
import { fromCore, Message, type MessageLike, toCore } from './message.js';
import { parseSignature, type SignatureTree } from './signature.js';
import { Variant } from './variant.js';

export { collapseSignature, parseSignature } from './signature.js';

type Convert = (tree: SignatureTree, value: unknown) => unknown;

const FIXED_HEADER_SIZE = 16;

const convertEach = (trees: readonly SignatureTree[], values: unknown, convert: Convert): unknown[] =>
  (values as unknown[]).map((value, index) =>
    convert(trees[Math.min(index, trees.length - 1)] as SignatureTree, value),
  );

const fromMarshalled: Convert = ({ type, child }, value) => {
  if (type === 'v') {
    const [signature, content] = value as [string, unknown];
    return new Variant(signature, convertEach(parseSignature(signature), [content], fromMarshalled)[0]);
  }
  if (child.length === 0 || !Array.isArray(value)) return value;
  const items = convertEach(child, value, fromMarshalled);
  return child[0]?.type === '{' ? Object.fromEntries(items as [string, unknown][]) : items;
};

const toMarshalled: Convert = ({ type, child }, value) => {
  if (value instanceof Variant && type === 'v') {
    const trees = parseSignature(value.signature);
    return [trees, convertEach(trees, [value.value], toMarshalled)];
  }
  if (child.length === 0 || Buffer.isBuffer(value)) return value;
  return convertEach(child, child[0]?.type === '{' ? Object.entries(value as object) : value, toMarshalled);
};

/** Returns the bytes of a message and an empty list of descriptors. A message with a descriptor throws. */
export function marshall(fields: MessageLike): [Buffer, number[]] {
  if (!fields.serial) throw new Error('Missing or invalid serial');
  const message = new Message(fields);
  message.body = convertEach(parseSignature(message.signature), message.body, fromMarshalled);
  return [encodeMessage({ ...toCore(message), sender: fields.sender, serial: fields.serial }), []];
}

export function unmarshall(bytes: Buffer): MessageLike {
  const message = fromCore(decodeMessage(bytes));
  const body = convertEach(parseSignature(message.signature), message.body, toMarshalled);
  const fields = Object.entries(message).filter(([key, value]) => value !== undefined && !key.startsWith('_'));
  return { ...Object.fromEntries(fields), serial: message.serial, body };
}

export function unmarshalMessages(stream: Readable, onMessage: (message: MessageLike) => void): void {
  let unread = Buffer.alloc(0);
  const lengthAt = (at: number): number =>
    unread.toString('latin1', 0, 1) === 'l' ? unread.readUInt32LE(at) : unread.readUInt32BE(at);
  stream.on('data', (chunk: Buffer) => {
    unread = Buffer.concat([unread, chunk]);
    while (unread.length >= FIXED_HEADER_SIZE) {
      const size = FIXED_HEADER_SIZE + Math.ceil(lengthAt(12) / 8) * 8 + lengthAt(4);
      if (unread.length < size) return;
      const bytes = unread.subarray(0, size);
      unread = unread.subarray(size);
      onMessage(unmarshall(bytes));
    }
  });
  stream.resume();
}
