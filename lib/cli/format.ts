import { inspect } from 'node:util';
import { isMap } from 'node:util/types';
import { isPlainObject } from '../base/plain-object.js';
import { LOST_DESCRIPTOR } from '../wire/descriptors.js';
import type { Message } from '../wire/message.js';
import { Variant } from '../wire/values.js';
import { type Paint, quote } from './output.js';

/** A container that would be wider than this is broken over lines. */
const WIDTH = 100;

function container(open: string, items: readonly string[], close: string): string {
  const line = items.join(', ');
  // eslint-disable-next-line no-control-regex -- our own colours take no room
  if (!line.includes('\n') && line.replace(/\x1b\[\d+m/g, '').length <= WIDTH) return open + line + close;
  return `${open}\n${items.map((item) => `  ${item.replaceAll('\n', '\n  ')}`).join(',\n')}\n${close}`;
}

function entriesOf(value: unknown): [unknown, unknown][] | undefined {
  if (isMap(value)) return [...value];
  return isPlainObject(value) ? Object.entries(value) : undefined;
}

/** A value for people to read. */
export function formatValue(value: unknown, paint: Paint): string {
  if (typeof value === 'string') return paint('green', quote(value));
  if (value === LOST_DESCRIPTOR) return paint('dim', '(a descriptor)');
  if (value instanceof Variant)
    return `${paint('dim', `<${value.signature as string}>`)} ${formatValue(value.value, paint)}`;
  if (Buffer.isBuffer(value)) return paint('yellow', value.length === 0 ? '[]' : `0x${value.toString('hex')}`);
  if (Array.isArray(value))
    return container(
      '[',
      value.map((item) => formatValue(item, paint)),
      ']',
    );
  const entries = entriesOf(value);
  if (entries === undefined) return paint('yellow', typeof value === 'bigint' ? String(value) : inspect(value));
  return container(
    '{',
    entries.map(([key, item]) => `${formatValue(key, paint)}: ${formatValue(item, paint)}`),
    '}',
  );
}

/** A value as JSON has room for it. 64-bit integers are strings, which no parser rounds, and so are NaN and infinities. */
export function toJson(value: unknown): unknown {
  if (typeof value === 'bigint' || (typeof value === 'number' && !Number.isFinite(value))) return String(value);
  if (typeof value !== 'object') return value;
  if (value instanceof Variant) return { type: value.signature as string, data: toJson(value.value) };
  if (Buffer.isBuffer(value) || Array.isArray(value)) return Array.from(value as unknown[], toJson);
  const entries = entriesOf(value);
  return entries === undefined ? null : Object.fromEntries(entries.map(([key, item]) => [String(key), toJson(item)]));
}

export function formatBody(body: readonly unknown[], paint: Paint): string {
  return body.map((value) => formatValue(value, paint)).join('\n');
}

/** The header of a message has only names, which were checked and so hold nothing to tame. */
export function formatMessage(message: Message, paint: Paint, note = ''): string {
  const { type, sender = '?', destination, path, member, errorName } = message;
  const label = {
    method_call: paint('blue', 'call'),
    method_return: paint('green', 'return'),
    error: paint('red', 'error'),
    signal: paint('cyan', 'signal'),
  }[type];
  const name = errorName ?? [message.interface, member].filter(Boolean).join('.');
  const head = [
    label,
    destination === undefined ? sender : `${sender} -> ${destination}`,
    path,
    paint('bold', name),
    paint('dim', note),
  ];
  const body = message.body.map((value) => `  ${formatValue(value, paint).replaceAll('\n', '\n  ')}`);
  return [head.filter(Boolean).join(' '), ...body].join('\n');
}

export function messageJson(message: Message): object {
  return Object.assign({}, message, { body: toJson(message.body) });
}
