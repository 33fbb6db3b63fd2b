import { once } from 'node:events';
import type { Writable } from 'node:stream';
import { jsonText, toJson } from './text.js';
import { type Style, painter, escapeControls } from './escape.js';

/** How many characters are gathered for one write. */
const BATCH = 65_536;

/** Standard output, for people or as JSON. */
export class Output {
  readonly isJson: boolean;
  readonly style: Style;
  readonly #isPretty: boolean;
  readonly #stream: Writable;

  constructor(stream: Writable & { hasColors?: () => boolean }, json: 'off' | 'short' | 'pretty') {
    this.#stream = stream;
    this.isJson = json !== 'off';
    this.#isPretty = json === 'pretty';
    this.style = painter(stream.hasColors?.() ?? false);
  }

  /** Prints one result. `text` must have tamed whatever came from a peer, and prints nothing if it is empty. */
  async result(value: unknown, text: (style: Style) => string | Iterable<string>): Promise<void> {
    const pieces = this.#isPretty
      ? JSON.stringify(toJson(value), null, 2).replace(/[^\n]+/g, escapeControls)
      : this.isJson
        ? jsonText(value)
        : text(this.style);
    let batch = '';
    for (const piece of typeof pieces === 'string' ? [pieces] : pieces) {
      if (batch.length > BATCH && piece !== '') {
        await this.write(batch);
        batch = '';
      }
      batch += piece;
    }
    if (batch !== '') await this.write(`${batch}\n`);
  }

  async write(data: string | Uint8Array): Promise<void> {
    if (!this.#stream.write(data)) await once(this.#stream, 'drain');
  }
}

/** Prints one line on standard error. */
export function complain(text: string): void {
  process.stderr.write(`dbus-rx: ${escapeControls(text.replace(/\s*\n\s*/g, ' '))}\n`);
}
