import { debuglog, inspect } from 'node:util';
import { messageOf } from '../errors.js';
import type { Frame } from '../wire/frame.js';
import type { Header, MessageInit } from '../wire/message.js';

const log = debuglog('dbus-rx');

/** Whether `NODE_DEBUG` names `dbus-rx`. Check this before building a line, so that tracing costs nothing when off. */
export const isTracing = log.enabled;

/** Bodies can hold secrets, so they must be asked for by name. A wildcard such as `NODE_DEBUG=*` is not enough. */
const showsBodies = (process.env.NODE_DEBUG ?? '').toLowerCase().split(',').includes('dbus-rx:bodies');

const FIELDS = [
  'replySerial',
  'sender',
  'destination',
  'path',
  'interface',
  'member',
  'errorName',
  'signature',
] as const;

/** Prints one line on standard error. `connection` is our unique name, which is empty before `Hello` and for a peer. */
export function trace(connection: string, text: string): void {
  log('%s %s', connection || '-', text.replaceAll('\n', ' '));
}

function describe(header: Partial<Header> | MessageInit, serial: number, readBody: () => unknown): string {
  const fields = FIELDS.filter((field) => header[field]).map((field) => `${field}=${header[field]}`);
  if (showsBodies) fields.push(`body=${inspect(readBody(), { depth: null, compact: true, breakLength: Infinity })}`);
  return [header.type, `serial=${serial}`, ...fields].join(' ');
}

export function traceSent(connection: string, message: MessageInit, serial: number): void {
  trace(connection, `sent ${describe(message, serial, () => message.body ?? [])}`);
}

/** Tracing must not change what happens, so a malformed body is only shown here, and does not end the connection. */
function bodyOrReason(frame: Frame): unknown {
  try {
    return frame.message.body;
  } catch (error) {
    return `unreadable: ${messageOf(error)}`;
  }
}

export function traceReceived(connection: string, frame: Frame): void {
  const { header } = frame;
  trace(connection, `received ${describe(header, header.serial, () => bodyOrReason(frame))}`);
}
