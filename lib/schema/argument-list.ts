import { InvalidValue } from '../wire/invalid-value.js';
import { type ArgumentDefinition, namedArgumentStructs, signatureOfArguments } from './definition.js';
import { decodeAs, encodeAs, type SingleType } from './mapping.js';

/** Converts the arguments of one method or signal between a user's values and a message's body. */
export class ArgumentList {
  readonly signature: string;
  /** Whether values need `encode` and `decode`. In the usual case no argument has a mapping, and both do nothing. */
  readonly isMapped: boolean;
  /** How many values the user's code has for these arguments. */
  readonly length: number;
  /** For a list from `types.named`, the mapping between all its arguments and one object. */
  readonly #struct: SingleType | undefined;
  readonly #types: readonly SingleType[];

  private constructor(args: readonly ArgumentDefinition[]) {
    this.signature = signatureOfArguments(args);
    this.#struct = namedArgumentStructs.get(args);
    this.#types = args.map(({ type }) => type);
    this.length = this.#struct ? 1 : args.length;
    this.isMapped = this.#struct !== undefined || this.#types.some((type) => typeof type !== 'string');
  }

  static readonly #cache = new WeakMap<readonly ArgumentDefinition[], ArgumentList>();

  static of(args: readonly ArgumentDefinition[]): ArgumentList {
    const list = ArgumentList.#cache.get(args) ?? new ArgumentList(args);
    ArgumentList.#cache.set(args, list);
    return list;
  }

  /** Applies the mappings to the user's values. A wrong number of values is left for the body's encoder to report. */
  encode(values: readonly unknown[]): readonly unknown[] {
    if (this.#struct !== undefined) {
      try {
        return encodeAs(this.#struct, values.length === 1 ? values[0] : values) as unknown[];
      } catch (error) {
        throw InvalidValue.toMarshalError('the arguments', error);
      }
    }
    if (!this.isMapped || values.length !== this.length) return values;
    return this.#types.map((type, index) => {
      try {
        return encodeAs(type, values[index]);
      } catch (error) {
        throw InvalidValue.toMarshalError(`argument ${index}`, error);
      }
    });
  }

  /** Applies the mappings to a body. With `strict`, a variant of another type than the declared one throws. */
  decode(body: readonly unknown[], strict?: boolean): readonly unknown[] {
    if (!this.isMapped) return body;
    if (this.#struct !== undefined) return [decodeAs(this.#struct, body, strict)];
    return this.#types.map((type, index) => decodeAs(type, body[index], strict));
  }

  /** Lists the values in a packed result: none, the result itself, or the items of a tuple. It checks nothing. */
  spread(packed: unknown): readonly unknown[] {
    if (this.length === 0) return [];
    return this.length > 1 && Array.isArray(packed) ? packed : [packed];
  }

  /** Encodes a handler's result as a body. It is the opposite of `decodeResult`. */
  encodeResult(packed: unknown): readonly unknown[] {
    return this.encode(this.spread(packed));
  }

  /** Decodes a body. It returns `undefined` for no argument, the value for one, and a tuple for several. */
  decodeResult(body: readonly unknown[]): unknown {
    const values = this.decode(body);
    return this.length > 1 ? values : values[0];
  }
}
