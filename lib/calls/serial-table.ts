/** Some libraries keep a serial in a signed integer, so ours stay below 2^31. */
const MAX_SERIAL = 2 ** 31 - 1;

const MIN_SLOTS = 256;

/**
 * Hands out serials, and keeps items by them. An item's slot is the low bits of its serial, and a serial whose slot is
 * taken is skipped, so nothing ever collides.
 *
 * A `Map` cost a third more CPU with 64 calls in flight: under constant turnover V8 chains its discarded tables, which
 * carries every settled call into the old generation.
 */
export class SerialTable<T extends { readonly serial: number }> {
  size = 0;
  #slots = new Array<T | undefined>(MIN_SLOTS).fill(undefined);
  #last: number;

  constructor(last = 0) {
    this.#last = last;
  }

  next(): number {
    do this.#last = this.#last === MAX_SERIAL ? 1 : this.#last + 1;
    while (this.#slots[this.#last & (this.#slots.length - 1)] !== undefined);
    return this.#last;
  }

  get(serial: number): T | undefined {
    const item = this.#slots[serial & (this.#slots.length - 1)];
    return item?.serial === serial ? item : undefined;
  }

  all(): T[] {
    return this.#slots.filter((item) => item !== undefined);
  }

  add(item: T): void {
    // The slot was free when the serial was handed out, but a listener may have made calls since.
    while (2 * this.size >= this.#slots.length || this.#slots[item.serial & (this.#slots.length - 1)] !== undefined)
      this.#grow();
    this.#slots[item.serial & (this.#slots.length - 1)] = item;
    this.size++;
  }

  delete(item: T): void {
    this.#slots[item.serial & (this.#slots.length - 1)] = undefined;
    if (--this.size === 0 && this.#slots.length > 16 * MIN_SLOTS)
      this.#slots = new Array<undefined>(MIN_SLOTS).fill(undefined);
  }

  #grow(): void {
    const slots = new Array<T | undefined>(2 * this.#slots.length).fill(undefined);
    for (const item of this.#slots) if (item !== undefined) slots[item.serial & (slots.length - 1)] = item;
    this.#slots = slots;
  }
}
