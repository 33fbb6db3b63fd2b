import { show } from '../base/show.js';
import { MarshalError } from '../errors.js';
import { checkBody } from '../wire/dry-run.js';
import type { ArgumentList } from './argument-list.js';

interface Overloaded<M> {
  readonly overloads?: readonly M[];
}

/** Every form of a method or signal, starting with the one that the definition has under its name. */
export function overloadsOf<M extends Overloaded<M>>(member: M): M[] {
  return [member, ...(member.overloads ?? [])];
}

/** As `Object.entries`, with an entry for each form of each member. */
export function overloadEntries<M extends Overloaded<M>>(members: Readonly<Record<string, M>>): [string, M][] {
  return Object.entries(members).flatMap(([name, first]) => overloadsOf(first).map<[string, M]>((one) => [name, one]));
}

/**
 * The first form of a member that can carry the values which `valuesFor` gives for it. A member's only form is not
 * tried, so that encoding it reports the place of a bad value.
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
