import { checkKeys } from '../base/options.js';
import { getOwn } from '../base/plain-object.js';
import { show } from '../base/show.js';
import { MarshalError } from '../errors.js';
import {
  type ArgumentDefinition,
  checkDefinition,
  defineArguments,
  defineInterface,
  type InterfaceDefinition,
  isSingleType,
  namedArgumentStructs,
  signatureOfArguments,
  type WithDefaultTarget,
} from './definition.js';
import { checkType, type Read, signatureOf, type SingleType, type Written } from './mapping.js';
import type {
  ArgumentsSpec,
  ArgumentTypesOf,
  NoExtraKeys,
  DefaultTarget,
  Get,
  InterfaceTypes,
  Members,
  PropertySpec,
} from './spec.js';

type PerMember<T, Kind extends keyof InterfaceTypes, Change> = { readonly [K in keyof Members<T, Kind>]?: Change };

/** The changes that `refine` makes to a definition. Whatever is left out stays as it is. */
export interface Refinement<T = InterfaceTypes> {
  /** A new default destination, path or both. */
  readonly at?: DefaultTarget;
  /** New types or names for the arguments and results of methods. */
  readonly methods?: PerMember<T, 'methods', { readonly in?: ArgumentsSpec; readonly out?: ArgumentsSpec }>;
  /** New types or names for the arguments of signals. */
  readonly signals?: PerMember<T, 'signals', ArgumentsSpec>;
  /** For each property, a new type, or new values for `type`, `access`, `emits`, `optional` and `coalesce`. */
  readonly properties?: PerMember<T, 'properties', SingleType | Partial<Omit<PropertySpec, 'annotations'>>>;
}

type Overridden<Old, New> = { [K in keyof Old]: K extends keyof New ? New[K] : Old[K] };
type ValueTypes<T> = { read: Read<T>; written: Written<T> };
type MethodChanges<Change> = { [K in keyof Change]: ArgumentTypesOf<Change[K]> };
type PropertyChanges<Change> = Change extends SingleType
  ? ValueTypes<Change>
  : Change extends { type: infer T }
    ? Change & ValueTypes<T>
    : Change;
type Changes<C> = { methods: MethodChanges<C>; signals: ArgumentTypesOf<C>; properties: PropertyChanges<C> };
type RefinedMembers<Old, New, Kind extends keyof InterfaceTypes> = {
  [K in keyof Old]: K extends keyof New ? Overridden<Old[K], Changes<New[K]>[Kind]> : Old[K];
};

/** The member types of the definition that `refine` returns: the types `T` with the refinement `R` applied. */
export type Refined<T, R> = {
  [Kind in keyof InterfaceTypes]: RefinedMembers<Members<T, Kind>, Get<R, Kind, unknown>, Kind>;
};

function checkSameSignature(old: string, given: string, place: string): void {
  if (given !== old) throw new MarshalError(`${place}: the signature must stay ${show(old)}, got ${show(given)}`);
}

/** An argument keeps its name and annotations unless the spec replaces them. */
function refineArguments(
  old: readonly ArgumentDefinition[],
  spec: ArgumentsSpec | undefined,
  place: string,
): readonly ArgumentDefinition[] {
  const args = defineArguments(spec ?? old, place);
  checkSameSignature(signatureOfArguments(old), signatureOfArguments(args), place);
  if (namedArgumentStructs.has(args)) return args;
  return args.map(({ name, type, annotations }, index) => ({
    name: name ?? old[index]?.name,
    type,
    annotations: { ...old[index]?.annotations, ...annotations },
  }));
}

function refineMembers<Member, Change>(
  members: Readonly<Record<string, Member>>,
  changes: Readonly<Record<string, Change | undefined>> = {},
  place: string,
  apply: (member: Member, change: Change, place: string) => Member,
): Record<string, Member> {
  checkKeys(changes, Object.keys(members), place);
  const entries = Object.entries(members).map(([name, member]): [string, Member] => {
    const change = getOwn(changes, name);
    return [name, change === undefined ? member : apply(member, change, `${place} ${name}`)];
  });
  return Object.fromEntries(entries);
}

/**
 * Returns a copy of a definition with some members changed, so that a generated file need not be edited. A new type
 * must have the same signature as the old one. For an overloaded member, only the first overload changes.
 *
 * @example
 * const Device = refine(Generated, { properties: { RSSI: { optional: true }, State: { type: State } } });
 */
export function refine<T, const R extends Refinement<NoInfer<T>>, At = undefined>(
  definition: InterfaceDefinition<T> & { readonly at?: At },
  refinement: NoExtraKeys<R, Refinement<NoInfer<T>>>,
): InterfaceDefinition<Refined<T, R>> &
  WithDefaultTarget<{
    at: R extends { readonly at: infer New } ? New & (At extends DefaultTarget ? Omit<At, keyof New> : unknown) : At;
  }>;
export function refine(definition: InterfaceDefinition<unknown>, refinement: Refinement): InterfaceDefinition<unknown> {
  const base = checkDefinition(definition);
  const { name } = base;
  checkKeys(refinement, ['at', 'methods', 'signals', 'properties'], `refine ${name}`);
  return defineInterface(name, {
    ...base,
    at: refinement.at ? { ...base.at, ...refinement.at } : base.at,
    methods: refineMembers(base.methods, refinement.methods, `${name} methods`, (method, change, place) => {
      checkKeys(change, ['in', 'out'], place);
      return {
        ...method,
        in: refineArguments(method.in, change.in, `${place} in`),
        out: refineArguments(method.out, change.out, `${place} out`),
      };
    }),
    signals: refineMembers(base.signals, refinement.signals, `${name} signals`, (signal, args, place) => ({
      ...signal,
      args: refineArguments(signal.args, args, place),
    })),
    properties: refineMembers(base.properties, refinement.properties, `${name} properties`, (old, given, place) => {
      const change = isSingleType(given) ? { type: given } : given;
      checkKeys(change, ['type', 'access', 'emits', 'optional', 'coalesce'], place);
      const { type = old.type, access = old.access, emits = old.emits, optional = old.optional } = change;
      checkSameSignature(signatureOf(old.type), signatureOf(checkType(type, place)), place);
      return { ...old, type, access, emits, optional, coalesce: change.coalesce ?? old.coalesce ?? true };
    }),
  });
}
