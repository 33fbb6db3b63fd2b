import { inspect } from 'node:util';

const MAX_LENGTH = 120;

/** Formats a value for an error message, on one short line. */
export function show(value: unknown): string {
  if (typeof value === 'string') {
    return JSON.stringify(value.slice(0, MAX_LENGTH)) + (value.length > MAX_LENGTH ? '\u2026' : '');
  }
  const text = inspect(value, { depth: 0, breakLength: Infinity, maxArrayLength: 4, maxStringLength: 24 });
  const [line = ''] = text.split('\n', 1);
  return line.length > MAX_LENGTH ? `${line.slice(0, MAX_LENGTH)}\u2026` : line;
}
