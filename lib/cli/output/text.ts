// Formats values and messages for people. The text is yielded in pieces, so that a large value needs little memory.
import { isUtf8 } from 'node:buffer';
import { readlinkSync } from 'node:fs';
import { inspect } from 'node:util';
import { isMap } from 'node:util/types';
import { isPlainObject } from '../../base/plain-object.js';
import { OwnedFd } from '../../transport/unix-fd.js';
import { LOST_FD } from '../../wire/descriptors.js';
import type { Message } from '../../wire/message.js';
import { Variant } from '../../wire/values.js';
import { escapeControls, PIECE_SIZE, quote, quoteInPieces } from './escape.js';

/** A container that would be wider than this gets a line for each item. */
const MAX_WIDTH = 100;

export type Style = (colour: 'bold' | 'dim' | 'red' | 'green' | 'yellow' | 'blue' | 'cyan', text: string) => string;

export const plain: Style = (_, text) => text;

export const coloured: Style = (colour, text) => {
  const [on = 0, off = 0] = inspect.colors[colour] ?? [];
  return text === '' ? '' : `\x1b[${on}m${text}\x1b[${off}m`;
};

type Container = unknown[] | ReadonlyMap<unknown, unknown> | Record<string, unknown>;

/** Whether bytes hold printable text, perhaps ended by NUL. A single byte is more often a number. */
function isText(bytes: Buffer): boolean {
  return bytes.length > 1 && bytes.length <= PIECE_SIZE && isUtf8(bytes) && /^[\P{C}\t\n]+\0?$/u.test(bytes.toString());
}

function* scalarText(value: unknown, style: Style): Generator<string> {
  if (typeof value === 'string') {
    for (const piece of quoteInPieces(value)) yield style('green', piece);
  } else if (Buffer.isBuffer(value) && isText(value)) {
    yield style('green', `b${quote(value.toString()).replace(/\\u0000"$/, '\\0"')}`);
  } else if (Buffer.isBuffer(value)) {
    if (value.length === 0) yield style('yellow', '[]');
    for (let at = 0; at < value.length; at += PIECE_SIZE) {
      yield style('yellow', (at === 0 ? '0x' : '') + value.toString('hex', at, at + PIECE_SIZE));
    }
  } else if (value === LOST_FD) {
    yield style('dim', '(a descriptor; install koffi to receive it)');
  } else if (value instanceof OwnedFd) {
    const file = value.fd === -1 ? '' : ` of ${escapeControls(readlinkSync(`/proc/self/fd/${value.fd}`))}`;
    yield style('dim', `(a descriptor${file})`);
  } else {
    yield style('yellow', typeof value === 'bigint' ? String(value) : inspect(value));
  }
}

/** Yields what is between a container's brackets. With an `indent`, each item has a line of its own. */
function* itemsText(container: Container, style: Style, indent?: string): Generator<string> {
  const isArray = Array.isArray(container);
  let separator = indent === undefined ? '' : `\n${indent}`;
  for (const [key, item] of isArray || isMap(container) ? container.entries() : Object.entries(container)) {
    yield separator;
    separator = indent === undefined ? ', ' : `,\n${indent}`;
    if (!isArray) {
      yield* scalarText(key, style);
      yield ': ';
    }
    yield* valueText(item, style, indent);
  }
}

function fitsOnLine(container: Container): boolean {
  let width = 0;
  for (const piece of itemsText(container, plain)) {
    width += piece.length;
    if (width > MAX_WIDTH) return false;
  }
  return true;
}

/** `indent` is the indentation of the line that the value starts on. Without it, the value stays on one line. */
export function* valueText(value: unknown, style: Style, indent?: string): Generator<string> {
  if (value instanceof Variant) {
    yield `${style('dim', `<${value.signature as string}>`)} `;
    yield* valueText(value.value, style, indent);
  } else if (Array.isArray(value) || isMap(value) || isPlainObject(value)) {
    const isMultiline = indent !== undefined && !fitsOnLine(value);
    yield Array.isArray(value) ? '[' : '{';
    yield* itemsText(value, style, isMultiline ? `${indent}  ` : undefined);
    yield (isMultiline ? `\n${indent}` : '') + (Array.isArray(value) ? ']' : '}');
  } else {
    yield* scalarText(value, style);
  }
}

export function* propertyText(label: string | undefined, value: unknown, style: Style): Generator<string> {
  if (value === undefined) {
    yield `${style('bold', `${escapeControls(label ?? '')}:`)} ${style('dim', '(absent)')}`;
    return;
  }
  if (label !== undefined) yield style('bold', `${escapeControls(label)}: `);
  yield* valueText(value, style, '');
}

export function* bodyText(body: readonly unknown[], style: Style, indent = ''): Generator<string> {
  for (const [index, value] of body.entries()) {
    yield (index === 0 ? '' : '\n') + indent;
    yield* valueText(value, style, indent);
  }
}

/** The header needs no escaping: it holds only names, and those were validated when the message was read. */
export function* messageText(message: Message, style: Style, note = ''): Generator<string> {
  const { type, sender = '?', destination, path, member, errorName } = message;
  const label = {
    method_call: style('blue', 'call'),
    method_return: style('green', 'return'),
    error: style('red', 'error'),
    signal: style('cyan', 'signal'),
  }[type];
  const route = destination === undefined ? sender : `${sender} -> ${destination}`;
  const name = errorName ?? [message.interface, member].filter(Boolean).join('.');
  yield [label, route, path, style('bold', name), style('dim', note)].filter(Boolean).join(' ');
  if (message.body.length > 0) yield '\n';
  yield* bodyText(message.body, style, '  ');
}
