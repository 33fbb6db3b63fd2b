// The markup of notifications and tooltips. Servers read it as XML, and show nothing or the source text if it is invalid.
import { stripVTControlCharacters } from 'node:util';

const ENTITIES: Readonly<Record<string, string>> = { amp: '&', lt: '<', gt: '>', quot: '"', apos: "'", nbsp: '\u00a0' };

/** The characters that XML forbids. NUL is not among them, so that the encoder still refuses it. */
// eslint-disable-next-line no-control-regex
const NOT_IN_XML = /[\x01-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]/g;

const TAG = /(<\/?[a-z](?:"[^"<]*"|'[^'<]*'|[^<>"'])*>)/i;

/** The attributes that the specification gives each tag. */
const ATTRIBUTES: Readonly<Record<string, readonly string[]>> = { a: ['href'], img: ['src', 'alt'] };

/** Returns markup that shows `text` as it is, without a terminal's colour codes and other control characters. */
export function escapeText(text: string): string {
  const printable = stripVTControlCharacters(text).replace(NOT_IN_XML, '');
  return printable.replaceAll('&', '&amp;').replaceAll('<', '&lt;').replaceAll('>', '&gt;');
}

function decodeEntities(markup: string): string {
  return markup.replace(
    /&(?:(amp|lt|gt|quot|apos|nbsp)|#(\d+|x[\da-fA-F]+));/g,
    (_, name?: string, digits?: string) => {
      const code = Number(`0${digits ?? ''}`);
      return ENTITIES[name ?? ''] ?? (code > 0 && code <= 0x10ffff ? String.fromCodePoint(code).toWellFormed() : '');
    },
  );
}

function attributeOf(tag: string, name: string): string | undefined {
  const [, double, single] = new RegExp(`\\s${name}\\s*=\\s*(?:"([^"]*)"|'([^']*)')`, 'i').exec(tag) ?? [];
  const value = double ?? single;
  return value === undefined ? undefined : decodeEntities(value);
}

function startTag(tag: string, name: string): string {
  const attributes = (ATTRIBUTES[name] ?? []).map((key) => {
    const value = attributeOf(tag, key);
    return value === undefined ? '' : ` ${key}="${escapeText(value).replaceAll('"', '&quot;')}"`;
  });
  return `<${name}${attributes.join('')}${name === 'img' ? '/' : ''}>`;
}

/**
 * Returns well-formed markup that has only the given tags. Another tag is dropped and its text is kept, `<br>` becomes a
 * newline, and a dropped `<img>` becomes its `alt` text. If `tags` is `undefined`, the result is plain text.
 */
export function reduceMarkup(markup: string, tags: readonly string[] | undefined): string {
  const writeText = (text: string): string => (tags === undefined ? text : escapeText(text));
  const open: string[] = [];
  const closeFrom = (index: number): string => open.splice(index).reduce((ends, name) => `</${name}>${ends}`, '');
  const writeTag = (tag: string): string => {
    const name = /\w+/.exec(tag)?.[0].toLowerCase() ?? '';
    if (tag.startsWith('</')) return open.includes(name) ? closeFrom(open.lastIndexOf(name)) : '';
    if (name === 'br') return '\n';
    if (tags?.includes(name) !== true) return name === 'img' ? writeText(attributeOf(tag, 'alt') ?? '') : '';
    if (name === 'img') return startTag(tag, name);
    if (tag.endsWith('/>') || (name === 'a' && attributeOf(tag, 'href') === undefined)) return '';
    open.push(name);
    return startTag(tag, name);
  };
  // Splitting by a pattern with one group puts the tags at the odd positions.
  const parts = markup
    .split(TAG)
    .map((part, index) => (index % 2 === 1 ? writeTag(part) : writeText(decodeEntities(part))));
  return parts.join('') + closeFrom(0);
}
