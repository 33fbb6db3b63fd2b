import { once } from 'node:events';
import type { Writable } from 'node:stream';
import { escapeControls } from './escape.js';
import { jsonText } from './json.js';
import { coloured, plain, type Style } from './text.js';

/** How many characters are collected for one write. */
const BATCH_SIZE = 65_536;

export type JsonMode = 'off' | 'short' | 'pretty';

/** Formats a message for standard error, as a single line. */
export function errorLine(text: string): string {
  return `dbus-rx: ${escapeControls(text.replace(/\s*\n\s*/g, ' '))}\n`;
}

/** Prints a subcommand's results to standard output, as text or as JSON, and its problems to standard error. */
export class Output {
  readonly isJson: boolean;
  readonly style: Style;
  hasFailed = false;
  readonly #jsonNewline: string;
  readonly #stdout: Writable;
  readonly #stderr: Writable;

  constructor(stdout: Writable & { hasColors?: () => boolean }, stderr: Writable, json: JsonMode) {
    this.isJson = json !== 'off';
    this.style = stdout.hasColors?.() ? coloured : plain;
    this.#jsonNewline = json === 'pretty' ? '\n' : '';
    this.#stdout = stdout;
    this.#stderr = stderr;
  }

  /**
   * Prints one result: `json` under `--json`, and otherwise what `text` returns or yields, unless that is empty.
   * `text` must escape whatever came from a peer.
   */
  async print(json: unknown, text: (style: Style) => string | Iterable<string>): Promise<void> {
    const pieces = this.isJson ? jsonText(json, this.#jsonNewline) : text(this.style);
    let batch = '';
    for (const piece of typeof pieces === 'string' ? [pieces] : pieces) {
      if (batch.length > BATCH_SIZE && piece !== '') {
        await this.write(batch);
        batch = '';
      }
      batch += piece;
    }
    if (batch !== '') await this.write(`${batch}\n`);
  }

  async write(data: string | Uint8Array): Promise<void> {
    if (!this.#stdout.write(data)) await once(this.#stdout, 'drain');
  }

  warn(text: string): void {
    this.#stderr.write(errorLine(text));
  }

  /** Reports an error that does not stop the subcommand, but makes its exit status 1. */
  fail(text: string): void {
    this.warn(text);
    this.hasFailed = true;
  }
}
