/** Output is produced in pieces of this many bytes or characters, so that a large value is never one huge string. */
export const PIECE_SIZE = 16_384;

/**
 * Escapes the characters that could move a terminal's cursor, end a line or reorder text. Apply it to all text from a
 * peer. The escapes are valid in JSON and JavaScript.
 */
export function escapeControls(text: string): string {
  return text.replace(/[\p{Cc}\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]/gu, (character) =>
    character === '\n' ? '\\n' : `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

export function quote(text: string): string {
  return escapeControls(JSON.stringify(text));
}

/** Yields the same text as `quote`, in pieces that never split a surrogate pair. */
export function* quoteInPieces(text: string): Generator<string> {
  if (text.length <= PIECE_SIZE) {
    yield quote(text);
    return;
  }
  yield '"';
  for (const [piece] of text.matchAll(new RegExp(`[^]{1,${PIECE_SIZE}}`, 'gu'))) yield quote(piece).slice(1, -1);
  yield '"';
}
