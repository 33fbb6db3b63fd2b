import { TextDecoder } from 'node:util';
import { isUint8Array } from 'node:util/types';
import { show } from '../base/show.js';
import { MarshalError, ProtocolError } from '../errors.js';
import { unquote } from './xml-repair.js';

/** The largest real interface files have about 50 KB, and systemd's list of units a few hundred. */
export const MAX_XML_SIZE = 4 * 1024 * 1024;

function encodingOf(bytes: Uint8Array): string {
  const start = Buffer.from(bytes.subarray(0, 200)).toString('latin1');
  if (/^(?:\xff\xfe|[^\0]\0)\0\0|^\0\0/.test(start)) return 'utf-32';
  if (/^(?:\xff\xfe|[^\0]\0)/.test(start)) return 'utf-16le';
  if (/^(?:\xfe\xff|\0)/.test(start)) return 'utf-16be';
  // A declaration that could be read as ASCII is not in UTF-16, whatever it says.
  return /^\s*<\?xml[^>]*\sencoding\s*=\s*["'](?!utf-?16)([\w.-]+)/i.exec(start)?.[1] ?? 'utf-8';
}

function decode(bytes: Uint8Array): string {
  const encoding = encodingOf(bytes);
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    throw new ProtocolError(`the XML cannot be read as ${encoding}; save it as UTF-8, or declare its encoding`);
  }
}

/** The index just after the next `end`, or the text's length if there is no such `end`. */
function indexAfter(text: string, end: string, from: number): number {
  const index = text.indexOf(end, from);
  return index === -1 ? text.length : index + end.length;
}

/** Returns the index after a DOCTYPE's `[...]`. Quoted values and comments inside it may contain a `]`. */
function skipInternalSubset(text: string, from: number): number {
  const token = /<!--|["'\]]/g;
  token.lastIndex = from;
  for (let match = token.exec(text); match !== null; match = token.exec(text)) {
    if (match[0] === ']') return token.lastIndex;
    token.lastIndex = indexAfter(text, match[0] === '<!--' ? '-->' : match[0], token.lastIndex);
  }
  return from;
}

/** The index of the root element, after any comments, XML declaration and DOCTYPE. */
function findRoot(text: string): number {
  let hasDoctype = false;
  let position: number;
  for (let start = text.indexOf('<'); start !== -1; start = text.indexOf('<', position)) {
    if (text[start + 1] !== '!' && text[start + 1] !== '?') return start;
    position = start + 2;
    if (text.startsWith('<!--', start)) {
      position = indexAfter(text, '-->', start + 4);
    } else if (text[start + 1] === '!' && !hasDoctype) {
      hasDoctype = true;
      const subset = /^[^<>[]*\[/.exec(text.slice(position));
      if (subset !== null) position = skipInternalSubset(text, position + subset[0].length);
    }
  }
  return 0;
}

/**
 * Decodes a document and blanks what precedes its root element, keeping the line numbers. Real services send malformed
 * DOCTYPEs, and we need none because no entity is expanded. Bare `<interface>` elements are wrapped in a `<node>`.
 */
export function xmlText(xml: string | Uint8Array): string {
  if (typeof xml !== 'string' && !isUint8Array(xml)) {
    throw new MarshalError(`expected XML as a string or as bytes, got ${show(xml)}`);
  }
  if (xml.length > MAX_XML_SIZE) {
    throw new ProtocolError(`the XML is larger than the limit of ${MAX_XML_SIZE / 2 ** 20} MiB`);
  }
  // The parser would normalise the line endings too, but in quadratic time.
  const text = unquote(typeof xml === 'string' ? xml : decode(xml)).replace(/\r\n?/g, '\n');
  const root = findRoot(text);
  const newlinesBefore = (end: number): string => text.slice(0, end).replace(/[^\n]+/g, '');
  if (!/^<interface[\s/>]/.test(text.slice(root))) return newlinesBefore(root) + text.slice(root);
  // Keep the comment right before the first interface, because it documents that interface.
  const start = text.slice(0, root).trimEnd().endsWith('-->') ? Math.max(text.lastIndexOf('<!--', root), 0) : root;
  return `${newlinesBefore(start)}<node>${text.slice(start)}</node>`;
}
