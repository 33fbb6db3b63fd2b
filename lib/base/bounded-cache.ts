/** Memoises a function of a string. The cache is emptied when it is full, so that no peer can make it grow. */
export class BoundedCache<T> {
  readonly #entries = new Map<string, T>();
  readonly #capacity: number;
  readonly #make: (key: string) => T;

  constructor(capacity: number, make: (key: string) => T) {
    this.#capacity = capacity;
    this.#make = make;
  }

  get size(): number {
    return this.#entries.size;
  }

  get(key: string): T {
    let value = this.#entries.get(key);
    if (value === undefined) {
      value = this.#make(key);
      if (this.#entries.size >= this.#capacity) this.#entries.clear();
      this.#entries.set(key, value);
    }
    return value;
  }
}
