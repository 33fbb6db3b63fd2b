/** The sessions that hold a connection, and whether each wants it to keep the process alive. */
export class Holders {
  readonly #all = new Set<object>();
  readonly #referencing = new Set<object>();
  readonly #onChange: () => void;

  constructor(onChange: () => void) {
    this.#onChange = onChange;
  }

  get isEmpty(): boolean {
    return this.#all.size === 0;
  }

  get keepAlive(): boolean {
    return this.#referencing.size > 0;
  }

  add(holder: object): void {
    this.#all.add(holder);
    this.setReferenced(holder, true);
  }

  setReferenced(holder: object, referenced: boolean): void {
    if (referenced && this.#all.has(holder)) this.#referencing.add(holder);
    else this.#referencing.delete(holder);
    this.#onChange();
  }

  delete(holder: object): void {
    this.#all.delete(holder);
    this.setReferenced(holder, false);
  }
}
