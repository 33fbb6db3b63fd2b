import { show } from '../base/show.js';
import { MarshalError } from '../errors.js';

/** On a tuple that stands for an object, the names that errors use in place of its indexes. */
export const FIELD_NAMES = Symbol('field names');

/** A value that cannot be written. Each container that it passes on the way out adds its step to the place. */
export class BadValue extends Error {
  #path = '';

  static expected(what: string, value: unknown): BadValue {
    return new BadValue(`expected ${what}, got ${show(value)}`);
  }

  /** Notes that `thrown` came from under this index or key, and returns it to be thrown again. */
  static under(key: unknown, thrown: unknown): unknown {
    if (thrown instanceof BadValue) thrown.#path = `[${show(key)}]${thrown.#path}`;
    return thrown;
  }

  /** Turns `thrown` into the error that users see, whose place starts with `root`. Other errors pass unchanged. */
  static at(root: string, thrown: unknown): unknown {
    if (!(thrown instanceof BadValue)) return thrown;
    const place = thrown.#path === '' ? root : `${root} ${thrown.#path}`;
    return new MarshalError(`${place}: ${thrown.message}`, 'cause' in thrown ? { cause: thrown.cause } : undefined);
  }
}
