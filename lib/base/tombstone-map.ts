/**
 * A map for keys that are set and deleted repeatedly. V8 leaves a deleted entry in its bucket until the table is full,
 * so cycling one key took ten times as long in a `Map` of 10,000 as in a small one. Here a deleted key keeps its entry
 * as a tombstone for the next `set`, until tombstones are the majority.
 */
export class TombstoneMap<T extends object> {
  size = 0;
  readonly #entries = new Map<string, T | undefined>();

  get(key: string): T | undefined {
    return this.#entries.get(key);
  }

  set(key: string, value: T): void {
    if (this.#entries.get(key) === undefined) this.size++;
    this.#entries.set(key, value);
  }

  delete(key: string): void {
    if (this.#entries.get(key) === undefined) return;
    this.#entries.set(key, undefined);
    this.size--;
    if (2 * this.size >= this.#entries.size) return;
    for (const [each, value] of this.#entries) if (value === undefined) this.#entries.delete(each);
  }

  *[Symbol.iterator](): Generator<[string, T]> {
    for (const [key, value] of this.#entries) if (value !== undefined) yield [key, value];
  }
}
