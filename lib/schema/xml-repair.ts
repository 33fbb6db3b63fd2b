/** Separates two hyphens in a comment. It is a Unicode noncharacter, which XML allows and real text never has. */
export const HYPHEN_GAP = '\ufdd0';

/** A comment, CDATA, an instruction, an attribute's value, or an `&` that starts no entity. */
const TOKEN = /<!--([^]*?)(?:-->|$)|<!\[CDATA\[[^]*?(?:\]\]>|$)|<\?[^]*?(?:\?>|$)|=\s*("[^"]*"|'[^']*')|&(?!#?\w+;)/g;

/** Repairs mistakes that Qt's tools accept: a raw `<` in an attribute, a raw `&`, and `--` in a comment. */
export function repair(text: string): string {
  return text.replace(TOKEN, (token, comment?: string, value?: string) => {
    if (comment !== undefined) {
      const end = token.slice('<!--'.length + comment.length);
      return `<!--${comment.replace(/-(?=-|$)/g, `-${HYPHEN_GAP}`)}${end}`;
    }
    if (value === undefined) return token === '&' ? '&amp;' : token;
    const escaped = token.replace(/&(?!#?\w+;)/g, '&amp;');
    // A value that contains the end of an element has lost its closing quote. Leave that for the parser to report.
    return /\/>|<\/|>[ \t]*\n/.test(value) ? escaped : escaped.replaceAll('<', '&lt;');
  });
}

const CONTROL_CHARACTERS: Readonly<Record<string, string>> = { n: '\n', r: '\r', t: '\t' };

/** busctl escapes each byte beyond ASCII in octal. gdbus escapes an unprintable character by its code point. */
const ESCAPE = /((?:\\[0-7]{3})+)|\\(u[\da-f]{4}|U000[\da-f]{5})|\\(.)/g;

function unescape(text: string): string {
  return text.replace(ESCAPE, (_, octal?: string, codePoint?: string, other: string = '') => {
    if (codePoint !== undefined) return String.fromCodePoint(parseInt(codePoint.slice(1), 16));
    if (octal === undefined) return CONTROL_CHARACTERS[other] ?? other;
    return Buffer.from(Array.from(octal.matchAll(/\d+/g), ([byte]) => parseInt(byte, 8))).toString();
  });
}

/** Extracts the XML from a reply to `Introspect` as printed by `dbus-send`, `gdbus`, `busctl` or our own command. */
export function unquote(text: string): string {
  const trimmed = text.trim();
  const plain = /^method return .*\n *string "([^]*)"$/.exec(trimmed)?.[1];
  const escaped = /^\((["'])(.*)\1,\)$/.exec(trimmed)?.[2] ?? /^(?:s )?"(.*)"$/.exec(trimmed)?.[1];
  return plain ?? (escaped === undefined ? text : unescape(escaped));
}
