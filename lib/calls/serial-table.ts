/** Some libraries keep a serial in a signed integer, so ours stay below 2^31. */
const MAX_SERIAL = 2 ** 31 - 1;

const MIN_BUCKETS = 256;

const emptyBuckets = (count: number): undefined[] => new Array<undefined>(count).fill(undefined);

/**
 * Hands out serials, and stores items by serial. It is a hash table without collisions: the low bits of a serial are
 * the index of its bucket, and `next` skips a serial whose bucket is taken.
 *
 * A `Map` cost a third more CPU with 64 calls in flight: when entries come and go all the time, V8 links each
 * discarded table to the next, which keeps every settled call alive until it reaches the old generation.
 */
export class SerialTable<T extends { readonly serial: number }> {
  size = 0;
  #buckets: (T | undefined)[] = emptyBuckets(MIN_BUCKETS);
  #last: number;

  constructor(last = 0) {
    this.#last = last;
  }

  next(): number {
    do this.#last = this.#last === MAX_SERIAL ? 1 : this.#last + 1;
    while (!this.isFree(this.#last));
    return this.#last;
  }

  /** Whether the bucket of a serial is empty. */
  isFree(serial: number): boolean {
    return this.#buckets[this.#indexOf(serial)] === undefined;
  }

  get(serial: number): T | undefined {
    const item = this.#buckets[this.#indexOf(serial)];
    return item?.serial === serial ? item : undefined;
  }

  all(): T[] {
    return this.#buckets.filter((item) => item !== undefined);
  }

  add(item: T): void {
    // The bucket was free when the serial was handed out, but a diagnostics subscriber may have made calls since.
    while (2 * this.size >= this.#buckets.length || this.#buckets[this.#indexOf(item.serial)] !== undefined)
      this.#grow();
    this.#buckets[this.#indexOf(item.serial)] = item;
    this.size++;
  }

  delete(item: T): void {
    this.#buckets[this.#indexOf(item.serial)] = undefined;
    if (--this.size === 0 && this.#buckets.length > 16 * MIN_BUCKETS) this.#buckets = emptyBuckets(MIN_BUCKETS);
  }

  #indexOf(serial: number): number {
    return serial & (this.#buckets.length - 1);
  }

  #grow(): void {
    const items = this.all();
    this.#buckets = emptyBuckets(2 * this.#buckets.length);
    for (const item of items) this.#buckets[this.#indexOf(item.serial)] = item;
  }
}
