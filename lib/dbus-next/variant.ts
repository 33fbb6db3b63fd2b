import type { Untyped } from './untyped.js';

/** A value with its signature. */
export class Variant<T = Untyped> {
  /** The D-Bus type of `value`, such as `'s'`. */
  declare signature: string;
  /** The value inside the variant. */
  declare value: T;

  /** Neither argument is checked until the variant is sent. */
  constructor(signature?: string, value?: T) {
    this.signature = signature as string;
    this.value = value as T;
  }
}
