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

/** A body in the form that the server reads, so that it shows what the caller meant. */
export function bodyFor(body: string, isMarkup: boolean, readsMarkup: boolean): string {
  return isMarkup === readsMarkup ? body : readsMarkup ? escape(body) : toText(body);
}
