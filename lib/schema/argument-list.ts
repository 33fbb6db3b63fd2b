import { BadValue } from '../wire/bad-value.js';
import { type ArgumentDefinition, signatureOfArguments, namedArgumentStructs } from './definition.js';
import { decodeAs, encodeAs, type SingleType } from './mapping.js';

/** Converts the arguments of one method or signal between a user's values and a message's body. */
export class ArgumentList {
  readonly signature: string;
  /** How many values your code has for them. */
  readonly length: number;
  /** Present when they are one object. */
  readonly #struct: SingleType | undefined;
  /** Absent when no argument is mapped, which is the usual case and then costs nothing. */
  readonly #types: readonly SingleType[] | undefined;

  private constructor(args: readonly ArgumentDefinition[]) {
    this.signature = signatureOfArguments(args);
    this.#struct = namedArgumentStructs.get(args);
    this.length = this.#struct ? 1 : args.length;
    this.#types = args.some(({ type }) => typeof type !== 'string') ? args.map(({ type }) => type) : undefined;
  }

  static readonly #lists = new WeakMap<readonly ArgumentDefinition[], ArgumentList>();

  static of(args: readonly ArgumentDefinition[]): ArgumentList {
    const list = ArgumentList.#lists.get(args) ?? new ArgumentList(args);
    ArgumentList.#lists.set(args, list);
    return list;
  }

  /** A wrong number of values is left for the body's encoder to report. */
  encode(values: readonly unknown[]): readonly unknown[] {
    if (this.#struct !== undefined) {
      try {
        return encodeAs(this.#struct, values.length === 1 ? values[0] : values) as unknown[];
      } catch (error) {
        throw BadValue.at('the arguments', error);
      }
    }
    if (this.#types === undefined || values.length !== this.length) return values;
    return this.#types.map((type, index) => {
      try {
        return encodeAs(type, values[index]);
      } catch (error) {
        throw BadValue.at(`argument ${index}`, error);
      }
    });
  }

  get isMapped(): boolean {
    return this.#types !== undefined || this.#struct !== undefined;
  }

  decode(body: readonly unknown[], strict?: boolean): readonly unknown[] {
    if (this.#struct !== undefined) return [decodeAs(this.#struct, body, strict)];
    return this.#types?.map((type, index) => decodeAs(type, body[index], strict)) ?? body;
  }

  /** The values for a result that is nothing, the one value, or a tuple. A wrong one is left for the encoder to report. */
  spread(packed: unknown): readonly unknown[] {
    if (this.length === 0) return [];
    return this.length > 1 && Array.isArray(packed) ? packed : [packed];
  }

  /** The opposite of `pack`. */
  readonly unpack = (packed: unknown): readonly unknown[] => this.encode(this.spread(packed));

  /** Decodes a body to `undefined`, its one value, or its tuple. */
  pack(body: readonly unknown[]): unknown {
    const values = this.decode(body);
    return this.length > 1 ? values : values[0];
  }
}
