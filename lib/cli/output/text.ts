import { isUtf8 } from 'node:buffer';
import { readlinkSync } from 'node:fs';
import { inspect } from 'node:util';
import { isMap } from 'node:util/types';
import { isPlainObject } from '../../base/plain-object.js';
import { OwnedFd } from '../../transport/unix-fd.js';
import { LOST_DESCRIPTOR } from '../../wire/descriptors.js';
import type { Message } from '../../wire/message.js';
import { Variant } from '../../wire/values.js';
import { type Style, quote, escapeControls } from './escape.js';

// Text is made in pieces, so that a large value is never in memory as one string.

/** A container that would be wider than this is broken over lines. */
const WIDTH = 100;

/** How many bytes or characters go into one piece. */
const PIECE = 16_384;

const plain: Style = (_, text) => text;

function entriesOf(value: unknown): Iterable<[unknown, unknown]> | undefined {
  if (isMap(value)) return value;
  return isPlainObject(value) ? Object.entries(value) : undefined;
}

/** Bytes that are text, perhaps ended by NUL. One byte alone is more often a number. */
function asText(bytes: Buffer): string | undefined {
  if (bytes.length < 2 || bytes.length > PIECE || !isUtf8(bytes)) return undefined;
  const text = bytes.toString();
  return /^[\P{C}\t\n]+\0?$/u.test(text) ? text : undefined;
}

function* quoted(text: string): Generator<string> {
  if (text.length <= PIECE) {
    yield quote(text);
    return;
  }
  yield '"';
  for (const [piece] of text.matchAll(new RegExp(`[^]{1,${PIECE}}`, 'gu'))) yield quote(piece).slice(1, -1);
  yield '"';
}

function* scalarText(value: unknown, style: Style): Generator<string> {
  const text = Buffer.isBuffer(value) ? asText(value) : undefined;
  if (typeof value === 'string') for (const piece of quoted(value)) yield style('green', piece);
  else if (text !== undefined) yield style('green', `b${quote(text).replace(/\\u0000"$/, '\\0"')}`);
  else if (value === LOST_DESCRIPTOR) yield style('dim', '(a descriptor; install koffi to receive it)');
  else if (value instanceof OwnedFd)
    yield style(
      'dim',
      value.fd === -1
        ? '(a descriptor)'
        : `(a descriptor of ${escapeControls(readlinkSync(`/proc/self/fd/${value.fd}`))})`,
    );
  else if (!Buffer.isBuffer(value)) yield style('yellow', typeof value === 'bigint' ? String(value) : inspect(value));
  else if (value.length === 0) yield style('yellow', '[]');
  else
    for (let at = 0; at < value.length; at += PIECE)
      yield style('yellow', (at === 0 ? '0x' : '') + value.toString('hex', at, at + PIECE));
}

/** What is between a container's brackets: on one line, or on a line each if there is an `indent`. */
function* itemsText(value: unknown, style: Style, indent?: string): Generator<string> {
  const entries = entriesOf(value);
  let separator = '';
  for (const item of entries ?? (value as unknown[])) {
    yield indent === undefined ? separator && ', ' : `${separator}\n${indent}`;
    separator = ',';
    if (entries) yield* scalarText((item as unknown[])[0], style);
    if (entries) yield ': ';
    yield* valueText(entries ? (item as unknown[])[1] : item, style, indent);
  }
}

function fitsLine(container: unknown): boolean {
  let width = 0;
  for (const piece of itemsText(container, plain)) if ((width += piece.length) > WIDTH) return false;
  return true;
}

/** A value for people to read. Without an `indent` it stays on one line. */
function* valueText(value: unknown, style: Style, indent: string | undefined): Generator<string> {
  if (value instanceof Variant) {
    yield `${style('dim', `<${value.signature as string}>`)} `;
    yield* valueText(value.value, style, indent);
  } else if (Array.isArray(value) || isMap(value) || isPlainObject(value)) {
    const isBroken = indent !== undefined && !fitsLine(value);
    yield Array.isArray(value) ? '[' : '{';
    yield* itemsText(value, style, isBroken ? `${indent}  ` : undefined);
    yield (isBroken ? `\n${indent}` : '') + (Array.isArray(value) ? ']' : '}');
  } else {
    yield* scalarText(value, style);
  }
}

export function formatValue(value: unknown, style: Style, indent = ''): string {
  return [...valueText(value, style, indent)].join('');
}

export function* labelled(label: string | undefined, value: unknown, style: Style): Generator<string> {
  if (label !== undefined) yield style('bold', `${escapeControls(label)}: `);
  yield* valueText(value, style, '');
}

export function* bodyText(body: readonly unknown[], style: Style, indent = ''): Generator<string> {
  for (const [index, value] of body.entries()) {
    yield (index === 0 ? '' : '\n') + indent;
    yield* valueText(value, style, indent);
  }
}

/** A value as JSON has room for it. 64-bit integers are strings, which no parser rounds, and so are NaN, infinities and -0. */
export function toJson(value: unknown): unknown {
  if (typeof value === 'bigint' || (typeof value === 'number' && !Number.isFinite(value))) return String(value);
  if (Object.is(value, -0)) return '-0';
  if (typeof value !== 'object') return value;
  if (value instanceof Variant) return { type: value.signature as string, data: toJson(value.value) };
  if (Buffer.isBuffer(value) || Array.isArray(value)) return Array.from(value as unknown[], toJson);
  const entries = entriesOf(value);
  return entries === undefined
    ? null
    : Object.fromEntries(Array.from(entries, ([key, item]) => [String(key), toJson(item)]));
}

/** `toJson` as text. */
export function* jsonText(value: unknown): Generator<string> {
  const members = value instanceof Variant ? { type: value.signature as string, data: value.value as unknown } : value;
  const entries = entriesOf(members);
  if (entries !== undefined) {
    let opening = '{';
    for (const [key, item] of entries) {
      if (item === undefined) continue;
      yield `${opening}${quote(String(key))}:`;
      yield* jsonText(item);
      opening = ',';
    }
    yield opening === '{' ? '{}' : '}';
  } else if (typeof value === 'string') {
    yield* quoted(value);
  } else if (Buffer.isBuffer(value)) {
    for (let at = 0; at === 0 || at < value.length; at += PIECE)
      yield (at === 0 ? '[' : ',') + value.subarray(at, at + PIECE).join();
    yield ']';
  } else if (Array.isArray(value)) {
    yield '[';
    for (const [index, item] of value.entries()) {
      if (index > 0) yield ',';
      yield* jsonText(item);
    }
    yield ']';
  } else {
    yield escapeControls(JSON.stringify(toJson(value) ?? null));
  }
}

/** The header of a message has only names, which were checked and so hold nothing to escapeControls. */
export function* messageText(message: Message, style: Style, note = ''): Generator<string> {
  const { type, sender = '?', destination, path, member, errorName } = message;
  const label = {
    method_call: style('blue', 'call'),
    method_return: style('green', 'return'),
    error: style('red', 'error'),
    signal: style('cyan', 'signal'),
  }[type];
  const name = errorName ?? [message.interface, member].filter(Boolean).join('.');
  const head = [
    label,
    destination === undefined ? sender : `${sender} -> ${destination}`,
    path,
    style('bold', name),
    style('dim', note),
  ];
  yield head.filter(Boolean).join(' ') + (message.body.length > 0 ? '\n' : '');
  yield* bodyText(message.body, style, '  ');
}

export function messageJson(message: Message): object {
  return Object.assign({}, message, { body: message.body });
}
