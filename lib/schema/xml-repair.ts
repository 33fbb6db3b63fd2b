/** Parts two hyphens in a comment. It is a noncharacter, which XML allows and no text has. */
export const HYPHEN_GAP = '\ufdd0';

/** A comment, CDATA, an instruction, an attribute's value, or an `&` that starts no entity. */
const TOKEN = /<!--([^]*?)(?:-->|$)|<!\[CDATA\[[^]*?(?:\]\]>|$)|<\?[^]*?(?:\?>|$)|=\s*("[^"]*"|'[^']*')|&(?!#?\w+;)/g;

/** Mends what hand-written files get away with under Qt's tools: a raw `<` in a value, a raw `&`, and `--` in a comment. */
export function repair(text: string): string {
  return text.replace(TOKEN, (token, comment?: string, value?: string) => {
    if (comment !== undefined)
      return `<!--${comment.replace(/-(?=-|$)/g, `-${HYPHEN_GAP}`)}${token.slice(4 + comment.length)}`;
    if (value === undefined) return token === '&' ? '&amp;' : token;
    const escaped = token.replace(/&(?!#?\w+;)/g, '&amp;');
    // One that holds the end of an element has lost its closing quote, which the parser should report.
    return /\/>|<\/|>[ \t]*\n/.test(value) ? escaped : escaped.replaceAll('<', '&lt;');
  });
}

const CONTROL_CHARACTERS: Readonly<Record<string, string>> = { n: '\n', r: '\r', t: '\t' };

/** busctl writes each byte beyond ASCII in octal, and gdbus a character that it cannot print by its number. */
function unescape(text: string): string {
  return text.replace(
    /((?:\\[0-7]{3})+)|\\(?:u([\da-f]{4})|U(000[\da-f]{5}))|\\(.)/g,
    (_, octal?: string, short?: string, long?: string, other: string = '') => {
      if (octal !== undefined)
        return Buffer.from(
          octal
            .slice(1)
            .split('\\')
            .map((byte) => parseInt(byte, 8)),
        ).toString();
      const code = short ?? long;
      return code === undefined ? (CONTROL_CHARACTERS[other] ?? other) : String.fromCodePoint(parseInt(code, 16));
    },
  );
}

/** The XML in a reply to `Introspect` as `dbus-send`, `gdbus call`, `busctl call` or our own command prints it. */
export function unquote(text: string): string {
  const trimmed = text.trim();
  const plain = /^method return .*\n *string "([^]*)"$/.exec(trimmed)?.[1];
  const escaped = /^\((["'])(.*)\1,\)$/.exec(trimmed)?.[2] ?? /^(?:s )?"(.*)"$/.exec(trimmed)?.[1];
  return plain ?? (escaped === undefined ? text : unescape(escaped));
}
