import type { Variants } from '../schema/property-values.js';
import type { Variant } from '../wire/values.js';

/** What signals said of one interface of one object while the tree was being read. */
export interface EarlyNews {
  readonly path: string;
  readonly name: string;
  /** Its properties if it was last added, and `null` if it was last removed. */
  presence: Variants | null | undefined;
  /** The last value of each property that changed, or `undefined` for an invalidation. */
  readonly changes: Map<string, Variant | undefined>;
}

/** The signals that came ahead of an ObjectManager's tree, boiled down. */
export class EarlySignals {
  readonly #news = new Map<string, EarlyNews>();

  about(path: string, name: string): EarlyNews {
    const key = `${path} ${name}`;
    const news = this.#news.get(key) ?? { path, name, presence: undefined, changes: new Map() };
    this.#news.set(key, news);
    return news;
  }

  take(): EarlyNews[] {
    const all = [...this.#news.values()];
    this.#news.clear();
    return all;
  }
}
