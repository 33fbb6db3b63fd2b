const ENTITIES: Readonly<Record<string, string>> = { amp: '&', lt: '<', gt: '>', quot: '"', apos: "'" };

const escape = (text: string): string => text.replaceAll('&', '&amp;').replaceAll('<', '&lt;').replaceAll('>', '&gt;');

function toText(markup: string): string {
  return markup.replace(
    /<[^<>]*>|&(amp|lt|gt|quot|apos);|&#(\d+|x[\da-fA-F]+);/g,
    (_, name?: string, digits?: string) => {
      const code = Number(`0${digits ?? ''}`);
      return ENTITIES[name ?? ''] ?? (code > 0 && code <= 0x10ffff ? String.fromCodePoint(code).toWellFormed() : '');
    },
  );
}

/** Escapes plain text for a server that reads markup, and strips the markup for a server that does not. */
export function bodyFor(body: string, isMarkup: boolean, readsMarkup: boolean): string {
  return isMarkup === readsMarkup ? body : readsMarkup ? escape(body) : toText(body);
}
