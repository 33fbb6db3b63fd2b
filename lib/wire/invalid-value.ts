import { show } from '../base/show.js';
import { MarshalError } from '../errors.js';

/** A struct that the user wrote as an object keeps its field names under this key, so that errors can name them. */
export const FIELD_NAMES = Symbol('field names');

/** A value that cannot be encoded. As the error propagates, each container adds its key to a path like `[0]["k"]`. */
export class InvalidValue extends Error {
  #path = '';

  static expected(what: string, value: unknown): InvalidValue {
    return new InvalidValue(`expected ${what}, got ${show(value)}`);
  }

  /** Prepends an index or key to the path of `thrown`, and returns `thrown` to be rethrown. */
  static prependKey(key: unknown, thrown: unknown): unknown {
    if (thrown instanceof InvalidValue) thrown.#path = `[${show(key)}]${thrown.#path}`;
    return thrown;
  }

  /** Converts `thrown` to a `MarshalError` that starts with `root`, such as "argument 0". Skips other errors. */
  static toMarshalError(root: string, thrown: unknown): unknown {
    if (!(thrown instanceof InvalidValue)) return thrown;
    const place = thrown.#path === '' ? root : `${root} ${thrown.#path}`;
    return new MarshalError(`${place}: ${thrown.message}`, 'cause' in thrown ? { cause: thrown.cause } : undefined);
  }
}
