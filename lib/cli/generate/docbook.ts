const CODE =
  'literal|code|constant|function|filename|varname|parameter|type|option|classname|command|envar|structname|tt';
const BLOCK =
  'para|simpara|p|title|term|listitem|member|programlisting|screen|literallayout|note|warning|tip|row|tr|thead|tbody|' +
  'tgroup|varlistentry|(?:variable|itemized|ordered|simple)list|(?:informal)?(?:table|example)|refsect\\d|' +
  'formalpara|section';
const INLINE =
  'link|ulink|emphasis|quote|replaceable|citerefentry|refentrytitle|manvolnum|acronym|application|entry|td|' +
  'colspec|anchor';

const tag = (names: string): RegExp => new RegExp(`</?(?:${names})(?:\\s[^<>]*)?/?>`, 'g');

const ENTITIES = new Map(
  Object.entries({ lt: '<', gt: '>', amp: '&', quot: '"', apos: "'", nbsp: ' ', mdash: '—', ndash: '–' }),
);

function decodeEntity(entity: string, name: string): string {
  if (!name.startsWith('#')) return ENTITIES.get(name) ?? entity;
  const code = Number(name.replace('#', '0'));
  return code <= 0x10ffff ? String.fromCodePoint(code) : entity;
}

/**
 * Converts DocBook to plain text, with a paragraph for each list item. DocBook in comments is often not well-formed,
 * so it is not parsed as XML. Unknown tags are kept, since they are mostly placeholders such as `<name>`.
 */
export function fromDocBook(text: string): string {
  return text
    .replace(/<\/term>\s*<listitem>\s*(?:<(?:sim)?para>)?/g, ': ')
    .replace(/<(?:term|member|row|tr)>|<listitem>\s*(?:<(?:sim)?para>)?/g, '\n\n- ')
    .replace(/<\/(?:entry|td)>\s*<(?:entry|td)>/g, ' | ')
    .replace(/<ulink\s+url="([^"<>]*)"\s*>([^<]*)<\/ulink>/g, '$2 ($1)')
    .replace(/<xref\s+linkend="([^"<>]*)"\s*\/>/g, '$1')
    .replace(tag(CODE), '`')
    .replace(tag(BLOCK), '\n\n')
    .replace(tag(INLINE), '')
    .replace(/&(#x[\da-f]+|#\d+|\w+);/gi, decodeEntity);
}
