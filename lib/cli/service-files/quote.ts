// Each function quotes text for one format, so that its reader gets the same text back and expands nothing in it.

const PLAIN_WORD = /^[\w@+=:,./-]+$/;

const C_ESCAPES: Readonly<Record<string, string>> = { '\\': '\\\\', '\n': '\\n', '\t': '\\t', '\r': '\\r' };

/** Writes `'` as `'"'"'`, because dbus-broker and dbus-daemon disagree about `\'`. */
export function quoteForShell(word: string): string {
  return PLAIN_WORD.test(word) ? word : `'${word.replaceAll("'", `'"'"'`)}'`;
}

/** For `Exec=` in an activation file. The bus removes the file's own escapes, and then splits the value as a shell does. */
export function quoteForActivationFile(word: string): string {
  return quoteForShell(word).replace(/[\\\n\t\r]/g, (character) => C_ESCAPES[character] ?? character);
}

/** For `ExecStart=` in a unit, where `%` starts a specifier and `$` a variable, even inside quotes. */
export function quoteForSystemd(word: string): string {
  if (PLAIN_WORD.test(word)) return word;
  const escape = (character: string): string =>
    C_ESCAPES[character] ?? `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return `"${word
    .replace(/[\\\p{Cc}]/gu, escape)
    .replaceAll('"', '\\"')
    .replace(/[%$]/g, '$&$&')}"`;
}

const XML_ENTITIES: Readonly<Record<string, string>> = { '&': '&amp;', '<': '&lt;', '>': '&gt;', '"': '&quot;' };

/** For an attribute in XML, where a parser would turn a bare newline or tab into a space. */
export function escapeXml(text: string): string {
  return text.replace(/[&<>"\n\r\t]/g, (character) => XML_ENTITIES[character] ?? `&#${character.charCodeAt(0)};`);
}

/**
 * For the text of an element in a polkit policy. polkit keeps only the last piece of text that its XML parser reports,
 * and each reference such as `&amp;` starts a new piece. A CDATA section needs no references.
 */
export function quoteForPolkit(text: string): string {
  if (!/[&<>\r]/.test(text)) return text;
  return `<![CDATA[${text.replaceAll(']]>', ']]]]><![CDATA[>').replaceAll('\r', ']]>&#13;<![CDATA[')}]]>`;
}
