import { inspect } from 'node:util';

const LONGEST = 120;

/** A short, one-line picture of a value, for an error message. */
export function show(value: unknown): string {
  if (typeof value === 'string') {
    return JSON.stringify(value.slice(0, LONGEST)) + (value.length > LONGEST ? '…' : '');
  }
  const text = inspect(value, { depth: 0, breakLength: Infinity, maxArrayLength: 4, maxStringLength: 24 });
  const [line = ''] = text.split('\n', 1);
  return line.length > LONGEST ? `${line.slice(0, LONGEST)}…` : line;
}
