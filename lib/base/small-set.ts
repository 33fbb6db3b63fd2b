/** A set that usually has one item, such as the subscribers of one rule. Until it has two, it needs no `Set`. */
export class SmallSet<T extends object> {
  #only: T | undefined;
  #several: Set<T> | undefined;

  get isEmpty(): boolean {
    return this.#only === undefined && !this.#several?.size;
  }

  has(item: T): boolean {
    return this.#several?.has(item) ?? this.#only === item;
  }

  add(item: T): void {
    if (this.#several !== undefined) {
      this.#several.add(item);
    } else if (this.#only === undefined) {
      this.#only = item;
    } else {
      this.#several = new Set([this.#only, item]);
      this.#only = undefined;
    }
  }

  delete(item: T): boolean {
    if (this.#only !== item) return this.#several?.delete(item) ?? false;
    this.#only = undefined;
    return true;
  }

  /** Calls `action` with each item, oldest first. An item that is deleted meanwhile is skipped. */
  forEach(action: (item: T) => void): void {
    if (this.#only !== undefined) action(this.#only);
    else if (this.#several !== undefined) for (const item of this.#several) action(item);
  }

  /** A copy of the items, oldest first. */
  toArray(): T[] {
    return this.#only === undefined ? Array.from(this.#several ?? []) : [this.#only];
  }
}
