const COLOURS = {
  bold: [1, 22],
  dim: [2, 22],
  red: [31, 39],
  green: [32, 39],
  yellow: [33, 39],
  blue: [34, 39],
  cyan: [36, 39],
};

export type Style = (colour: keyof typeof COLOURS, text: string) => string;

/** Escapes what could move a terminal's cursor, end a line or reorder text. The escapes are valid in JSON and JavaScript. */
export function escapeControls(text: string): string {
  return text.replace(/[\p{Cc}\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]/gu, (character) =>
    character === '\n' ? '\\n' : `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

export function quote(text: string): string {
  return escapeControls(JSON.stringify(text));
}

export function painter(hasColours: boolean): Style {
  return (colour, text) =>
    hasColours && text !== '' ? `\x1b[${COLOURS[colour][0] ?? 0}m${text}\x1b[${COLOURS[colour][1] ?? 0}m` : text;
}
