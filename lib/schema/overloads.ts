import { show } from '../base/show.js';
import { MarshalError } from '../errors.js';
import { checkBody } from '../wire/check-encoding.js';
import type { ArgumentList } from './argument-list.js';

interface Overloaded<M> {
  readonly overloads?: readonly M[];
}

/** Every overload of a method or signal, starting with the member itself. */
export function overloadsOf<M extends Overloaded<M>>(member: M): M[] {
  return [member, ...(member.overloads ?? [])];
}

/** Like `Object.entries`, with one entry for each overload of each member. */
export function overloadEntries<M extends Overloaded<M>>(members: Readonly<Record<string, M>>): [string, M][] {
  return Object.entries(members).flatMap(([name, first]) => overloadsOf(first).map<[string, M]>((one) => [name, one]));
}

/**
 * Returns the first overload whose signature fits the values from `valuesFor`. A member with one overload is not
 * checked here, so that the encoder reports the place of a bad value.
 */
export function pickOverload<Overload extends { readonly args: ArgumentList }>(
  member: string,
  overloads: readonly Overload[],
  valuesFor: (overload: Overload) => readonly unknown[],
): Overload {
  const reasons: string[] = [];
  for (const overload of overloads) {
    const { args } = overload;
    try {
      if (overloads.length > 1) checkBody(args.signature, args.encode(valuesFor(overload)));
      return overload;
    } catch (error) {
      if (!(error instanceof MarshalError)) throw error;
      reasons.push(`as ${show(args.signature)}, ${error.message}`);
    }
  }
  throw new MarshalError(`the arguments fit no form of ${member}: ${reasons.join('; ')}`);
}
