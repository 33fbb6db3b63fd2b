import { show } from '../base/show.js';
import { MarshalError } from '../errors.js';

function checkText(text: unknown, place: string): string {
  if (typeof text === 'string' && text.isWellFormed()) return text;
  throw new MarshalError(`${place}: expected text, got ${show(text)}`);
}

/**
 * Escapes any text as one element of an object path, as sd-bus and systemd do.
 *
 * @example
 * encodePathElement('a-b.service'); // 'a_2db_2eservice'
 */
export function encodePathElement(text: string): string {
  const escape = (character: string): string => Buffer.from(character).toString('hex').replace(/../g, '_$&');
  return checkText(text, 'encodePathElement').replace(/^\d|[^A-Za-z\d]/gu, escape) || '_';
}

/** Reverses `encodePathElement`. An underscore that is not followed by two hex digits is kept. */
export function decodePathElement(element: string): string {
  if (checkText(element, 'decodePathElement') === '_') return '';
  return element.replace(/(?:_[\da-f]{2})+/gi, (run) => Buffer.from(run.replaceAll('_', ''), 'hex').toString());
}

export function childPath(path: string, child: string): string {
  return `${path === '/' ? '' : path}/${child}`;
}
