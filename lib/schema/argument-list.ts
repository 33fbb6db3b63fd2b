import { BadValue } from '../wire/bad-value.js';
import { type ArgumentDefinition, signatureOfArguments } from './definition.js';
import { decodeAs, encodeAs, type SingleType } from './mapping.js';

/** Converts the arguments of one method or signal between a user's values and a message's body. */
export class ArgumentList {
  readonly signature: string;
  readonly length: number;
  /** Absent when no argument is mapped, which is the usual case and then costs nothing. */
  readonly #types: readonly SingleType[] | undefined;

  private constructor(args: readonly ArgumentDefinition[]) {
    this.signature = signatureOfArguments(args);
    this.length = args.length;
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
    if (this.#types === undefined || values.length !== this.length) return values;
    return this.#types.map((type, index) => {
      try {
        return encodeAs(type, values[index]);
      } catch (error) {
        throw BadValue.at(`argument ${index}`, error);
      }
    });
  }

  decode(body: readonly unknown[]): readonly unknown[] {
    return this.#types?.map((type, index) => decodeAs(type, body[index])) ?? body;
  }

  /** Decodes a body to `undefined`, its one value, or its tuple. */
  pack(body: readonly unknown[]): unknown {
    const values = this.decode(body);
    return this.length > 1 ? values : values[0];
  }
}
