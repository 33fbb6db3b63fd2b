import type { Untyped } from './untyped.js';

/** A value with its signature. */
export class Variant<T = Untyped> {
  declare signature: string;
  declare value: T;

  constructor(signature?: string, value?: T) {
    this.signature = signature as string;
    this.value = value as T;
  }
}
