import { checkChoice, checkKeys } from '../base/options.js';
import { isPlainObject } from '../base/plain-object.js';
import { show } from '../base/show.js';
import { MarshalError, messageOf } from '../errors.js';
import { ANY_BUS_NAME, checkName, INTERFACE_NAME, MEMBER_NAME, type NameKind, OBJECT_PATH } from '../wire/names.js';
import { parseSignature } from '../wire/signature.js';
import { checkType, signatureOf, type SingleType, TypeMapping } from './mapping.js';
import type {
  Access,
  Annotations,
  ArgumentSpec,
  ArgumentsSpec,
  NoExtraKeys,
  DefaultTarget,
  Emits,
  Get,
  InterfaceSpec,
  InterfaceTypes,
  MethodSpec,
  PropertySpec,
  Remembering,
  SignalSpec,
  TypesOf,
} from './spec.js';

interface Annotated {
  /** The annotations, by name. `EmitsChangedSignal` is not among them, because `emits` has its value. */
  readonly annotations: Annotations;
}

/** One argument or result in an `InterfaceDefinition`. */
export interface ArgumentDefinition extends Annotated {
  /** The name that introspection shows, if the argument has one. */
  readonly name: string | undefined;
  /** The argument's signature, or its mapping from `types`. */
  readonly type: SingleType;
}

/** One method in an `InterfaceDefinition`. */
export interface MethodDefinition extends Annotated {
  /** The arguments that a caller sends. */
  readonly in: readonly ArgumentDefinition[];
  /** The results that the reply carries. */
  readonly out: readonly ArgumentDefinition[];
  /** The further overloads, if the method has more than one. */
  readonly overloads?: readonly MethodDefinition[];
  /** It is `true` if a service may lack the method, and is otherwise absent. */
  readonly optional?: boolean;
}

/** One signal in an `InterfaceDefinition`. */
export interface SignalDefinition extends Annotated {
  /** The arguments that the signal carries. */
  readonly args: readonly ArgumentDefinition[];
  /** The further overloads, if the signal has more than one. */
  readonly overloads?: readonly SignalDefinition[];
}

/** One property in an `InterfaceDefinition`. */
export interface PropertyDefinition extends Annotated {
  /** The property's signature, or its mapping from `types`. */
  readonly type: SingleType;
  /** Whether clients may read the property, write it, or both. */
  readonly access: Access;
  /** How `PropertiesChanged` reports a change. */
  readonly emits: Emits;
  /** Whether a service may lack the property. */
  readonly optional: boolean;
  /** It is `false` if a service sends each change as a signal of its own, and is otherwise absent. */
  readonly coalesce?: boolean;
}

// Argument lists and property types carry their TypeScript types, so `{ ...Base.methods }` keeps those in a new spec.
type MemberTable<Member> = Readonly<Record<string, Member & Remembering<unknown>>>;
type LiteralKey<K> = string extends K ? never : K;
type TypedArguments<Types> = readonly ArgumentDefinition[] & Remembering<Types>;

type TypedMethod<M> = {
  readonly in: TypedArguments<Get<M, 'in', never>>;
  readonly out: TypedArguments<Get<M, 'out', never>>;
  readonly annotations: Annotations;
} & (M extends { overloads: infer O }
  ? { readonly overloads: { readonly [I in keyof O]: TypedMethod<O[I]> } }
  : Pick<MethodDefinition, 'overloads'>) &
  (M extends { optional: true } ? { readonly optional: true } : unknown);
type TypedSignal<S> = {
  readonly args: TypedArguments<Omit<S, 'overloads'>>;
  readonly annotations: Annotations;
} & (S extends {
  overloads: infer O;
}
  ? { readonly overloads: { readonly [I in keyof O]: TypedSignal<O[I]> } }
  : Pick<SignalDefinition, 'overloads'>);

type TypedMethods<M> = { readonly [K in keyof M as LiteralKey<K>]: TypedMethod<M[K]> };
type TypedSignals<S> = { readonly [K in keyof S as LiteralKey<K>]: TypedSignal<S[K]> };
type TypedProperties<P> = {
  readonly [K in keyof P as LiteralKey<K>]: Omit<PropertyDefinition, 'type' | 'access' | 'optional'> & {
    readonly type: SingleType & Remembering<P[K]>;
    readonly access: Get<P[K], 'access', Access>;
    readonly optional: Get<P[K], 'optional', boolean>;
  };
};

/** The result of `defineInterface`: validated, frozen, and with its defaults filled in. `T` is its members' types. */
export interface InterfaceDefinition<T = InterfaceTypes> extends Annotated, Remembering<T> {
  /** The interface's name, such as `org.bluez.Device1`. */
  readonly name: string;
  /** The destination and path that `bus.proxy` uses where its target leaves them out. */
  readonly at?: DefaultTarget | undefined;
  /** The methods, by name. */
  readonly methods: MemberTable<MethodDefinition> & TypedMethods<Get<T, 'methods', unknown>>;
  /** The signals, by name. */
  readonly signals: MemberTable<SignalDefinition> & TypedSignals<Get<T, 'signals', unknown>>;
  /** The properties, by name. */
  readonly properties: MemberTable<PropertyDefinition> & TypedProperties<Get<T, 'properties', unknown>>;
  /** The default `emits` of the properties. */
  readonly emits: Emits;
}

/** Keeps the exact type of a spec's `at`, so that `bus.proxy` can tell whether it needs a target. */
export type WithDefaultTarget<Spec> = Spec extends { readonly at: infer At extends DefaultTarget }
  ? { readonly at: At }
  : unknown;

export const EMITS_ANNOTATION = 'org.freedesktop.DBus.Property.EmitsChangedSignal';
export const NO_REPLY_ANNOTATION = 'org.freedesktop.DBus.Method.NoReply';

const ACCESS = ['read', 'write', 'readwrite'] as const;
const EMITS = [true, 'invalidates', 'const', false] as const;

/** The specification lets a property have any name, and real ones have hyphens and dots. */
const PROPERTY_NAME: NameKind = {
  bit: 0,
  expected: 'a property name (1 to 255 characters, none of them a space or a control character)',
  test: (name) => typeof name === 'string' && /^[^\p{C}\s]{1,255}$/u.test(name),
};

/** Returns `text` if introspection XML can carry it. */
function checkText(text: unknown, place: string): string {
  if (typeof text === 'string' && !/[^\t\n\r -\ud7ff\ue000-\ufffd\u{10000}-\u{10ffff}]/u.test(text)) return text;
  throw new MarshalError(`${place}: expected text without control characters, got ${show(text)}`);
}

/** A frozen table without a prototype, so that a name such as `constructor` finds nothing that was not declared. */
function frozenTable<In, Out>(
  source: Readonly<Record<string, In>> | undefined,
  place: string,
  convert: (name: string, value: In) => Out,
): Readonly<Record<string, Out>> {
  const result = Object.create(null) as Record<string, Out>;
  if (source !== undefined && !isPlainObject(source)) {
    throw new MarshalError(`${place}: expected a plain object, got ${show(source)}`);
  }
  for (const [name, value] of Object.entries<In>(source ?? {})) result[name] = Object.freeze(convert(name, value));
  return Object.freeze(result);
}

/** Most members have no annotations. They share this table, which halves the time to load a large definition. */
const NO_ANNOTATIONS = Object.freeze(Object.create(null) as Annotations);

function defineAnnotations(annotations: Annotations | undefined, place: string): Annotations {
  if (annotations === undefined) return NO_ANNOTATIONS;
  const here = `${place} annotations`;
  return frozenTable(annotations, here, (name, value) => checkText(value, `${here} ${checkText(name, here)}`));
}

/** A spec may set `emits` directly or through the `EmitsChangedSignal` annotation. A definition has only `emits`. */
function defineEmits(spec: Omit<PropertySpec, 'type'>, fallback: Emits, place: string): Annotated & { emits: Emits } {
  if (spec.annotations === undefined && spec.emits === undefined)
    return { emits: fallback, annotations: NO_ANNOTATIONS };
  const { [EMITS_ANNOTATION]: annotated, ...others } = defineAnnotations(spec.annotations, place);
  const emits = spec.emits ?? EMITS.find((mode) => String(mode) === annotated) ?? annotated ?? fallback;
  return { emits: checkChoice(emits, EMITS, `${place} emits`), annotations: defineAnnotations(others, place) };
}

export function isSingleType(spec: unknown): spec is SingleType {
  return typeof spec === 'string' || spec instanceof TypeMapping;
}

function defineArgument(spec: SingleType | ArgumentSpec, place: string): ArgumentDefinition {
  const full: ArgumentSpec = isSingleType(spec) ? { type: spec } : spec;
  checkKeys(full, ['name', 'type', 'annotations'], place);
  return Object.freeze({
    name: full.name === undefined ? undefined : checkText(full.name, `${place} name`),
    type: checkType(full.type, place),
    annotations: defineAnnotations(full.annotations, place),
  });
}

function splitSignature(signature: unknown, place: string): string[] {
  try {
    return parseSignature(signature).map((type) => type.signature);
  } catch (error) {
    throw new MarshalError(`${place}: ${messageOf(error)}`);
  }
}

export function signatureOfArguments(args: readonly ArgumentDefinition[]): string {
  return args.map(({ type }) => signatureOf(type)).join('');
}

/** For each argument list from `types.named`, the mapping between those arguments and one object. */
export const namedArgumentStructs = new WeakMap<object, TypeMapping>();

export function defineArguments(spec: ArgumentsSpec | undefined, place: string): readonly ArgumentDefinition[] {
  if (namedArgumentStructs.has(spec as object)) return spec as readonly ArgumentDefinition[];
  if ((spec as unknown) instanceof TypeMapping)
    throw new MarshalError(`${place}: a mapping goes in an array, even if it is the only argument, as in [Point]`);
  const list: readonly (SingleType | ArgumentSpec)[] = Array.isArray(spec) ? spec : splitSignature(spec ?? '', place);
  const args = list.map((argument, index) => defineArgument(argument, `${place} argument ${index}`));
  splitSignature(signatureOfArguments(args), place);
  return Object.freeze(args);
}

/** Adds the further overloads of a method or signal to its first. Their arguments must differ. */
function withOverloads<Spec, Member extends MethodDefinition | SignalDefinition>(
  first: Member,
  specs: readonly Spec[] = [],
  place: string,
  define: (spec: Spec, place: string) => Member,
): Member {
  if (!Array.isArray(specs)) throw new MarshalError(`${place} overloads: expected an array, got ${show(specs)}`);
  if (specs.length === 0) return first;
  const overloads = specs.map((spec: Spec, index) => Object.freeze(define(spec, `${place} overload ${index}`)));
  const signatures = new Set([first, ...overloads].map(overloadSignature));
  if (signatures.size <= overloads.length) throw new MarshalError(`${place}: two forms have the same arguments`);
  return { ...first, overloads: Object.freeze(overloads) };
}

/** The signature that tells one overload of a method or signal from the others. */
export function overloadSignature(member: MethodDefinition | SignalDefinition): string {
  return signatureOfArguments('in' in member ? member.in : member.args);
}

function defineMethodOverload(spec: MethodSpec, place: string, moreKeys: string[] = []): MethodDefinition {
  checkKeys(spec, ['in', 'out', 'annotations', ...moreKeys], place);
  return {
    in: defineArguments(spec.in, `${place} in`),
    out: defineArguments(spec.out, `${place} out`),
    annotations: defineAnnotations(spec.annotations, place),
  };
}

export function defineMethod(name: string, spec: MethodSpec, interfaceName: string): MethodDefinition {
  const place = `${interfaceName} method ${checkName(name, MEMBER_NAME, `${interfaceName} method`)}`;
  const first = defineMethodOverload(spec, place, ['overloads', 'optional']);
  const isOptional = checkChoice(spec.optional ?? false, [true, false], `${place} optional`);
  return withOverloads(isOptional ? { ...first, optional: true } : first, spec.overloads, place, defineMethodOverload);
}

function defineSignalOverload(
  spec: SignalSpec | ArgumentsSpec,
  place: string,
  moreKeys: string[] = [],
): SignalDefinition {
  const full = (isSingleType(spec) || Array.isArray(spec) ? { args: spec } : spec) as SignalSpec;
  checkKeys(full, ['args', 'annotations', ...moreKeys], place);
  return { args: defineArguments(full.args, place), annotations: defineAnnotations(full.annotations, place) };
}

export function defineSignal(name: string, spec: SignalSpec | ArgumentsSpec, interfaceName: string): SignalDefinition {
  const place = `${interfaceName} signal ${checkName(name, MEMBER_NAME, `${interfaceName} signal`)}`;
  const first = defineSignalOverload(spec, place, ['overloads']);
  return withOverloads(first, (spec as SignalSpec).overloads, place, defineSignalOverload);
}

export function defineProperty(
  name: string,
  spec: SingleType | PropertySpec,
  interfaceName: string,
  defaultEmits: Emits,
): PropertyDefinition {
  const place = `${interfaceName} property ${checkName(name, PROPERTY_NAME, `${interfaceName} property`)}`;
  const full: PropertySpec = isSingleType(spec) ? { type: spec } : spec;
  checkKeys(full, ['type', 'access', 'emits', 'optional', 'coalesce', 'annotations'], place);
  const coalesce = checkChoice(full.coalesce ?? true, [true, false], `${place} coalesce`);
  return {
    type: checkType(full.type, place),
    access: checkChoice(full.access ?? 'read', ACCESS, `${place} access`),
    optional: checkChoice(full.optional ?? false, [true, false], `${place} optional`),
    ...(!coalesce && { coalesce }),
    ...defineEmits(full, defaultEmits, place),
  };
}

function defineDefaultTarget(at: DefaultTarget, place: string): DefaultTarget {
  checkKeys(at, ['destination', 'path'], place);
  if (at.destination !== undefined) checkName(at.destination, ANY_BUS_NAME, `${place} destination`);
  if (at.path !== undefined) checkName(at.path, OBJECT_PATH, `${place} path`);
  return Object.freeze({ ...at });
}

/** The results of `defineInterface`, which need no second check. */
const checkedDefinitions = new WeakSet<object>();

/**
 * Describes an interface once, for proxies and for services. Throws `MarshalError` if any part is not valid.
 *
 * The interface, its members and their arguments take `annotations`; a signal with annotations is `{ args, annotations
 * }`. A method that is annotated with `org.freedesktop.DBus.Method.NoReply` is called with `noReply`. A method with
 * `optional: true` is one that older versions of a service lack. An export needs no handler for it, and then answers
 * `UnknownMethod`.
 *
 * A property that is spread from another definition keeps its own `emits`. The compiler finds a misspelt key in a spec
 * that is written in place. In a spec from a variable, this function finds it.
 *
 * @example
 * const Counter = defineInterface('org.example.Counter', {
 *   methods: { Add: { in: 'u', out: 'u' }, Reset: {} },
 *   signals: { Overflowed: [{ name: 'count', type: 'u' }, 's'] },
 *   properties: { Count: 'u', Label: { type: 's', access: 'readwrite' } },
 * });
 */
export function defineInterface<const Spec extends InterfaceSpec>(
  name: string,
  spec: NoExtraKeys<Spec, InterfaceSpec>,
): InterfaceDefinition<TypesOf<Spec>> & WithDefaultTarget<Spec>;
export function defineInterface(name: string, spec: InterfaceSpec): InterfaceDefinition<unknown> {
  checkName(name, INTERFACE_NAME, 'defineInterface');
  // `name` is allowed and ignored, so that another definition can be spread into the spec.
  checkKeys(spec, ['methods', 'signals', 'properties', 'emits', 'annotations', 'at', 'name'], name);
  const { emits, annotations } = defineEmits(spec, true, name);
  const definition = Object.freeze({
    name,
    methods: frozenTable(spec.methods, `${name} methods`, (member, method) => defineMethod(member, method, name)),
    signals: frozenTable(spec.signals, `${name} signals`, (member, signal) => defineSignal(member, signal, name)),
    properties: frozenTable(spec.properties, `${name} properties`, (member, property) =>
      defineProperty(member, property, name, emits),
    ),
    emits,
    annotations,
    ...(spec.at !== undefined && { at: defineDefaultTarget(spec.at, `${name} at`) }),
  });
  checkedDefinitions.add(definition);
  return definition;
}

/** Whether a value is a definition, or a copy such as `{ ...definition }`, which has the same TypeScript type. */
export function isDefinition(value: unknown): value is InterfaceDefinition {
  return isPlainObject(value) && ['name', 'methods', 'signals', 'properties', 'emits'].every((key) => key in value);
}

export function checkDefinition(value: unknown): InterfaceDefinition {
  if (checkedDefinitions.has(value as object)) return value as InterfaceDefinition;
  if (!isDefinition(value)) throw new MarshalError(`expected the result of defineInterface, got ${show(value)}`);
  return defineInterface(value.name, value) as InterfaceDefinition<unknown> as InterfaceDefinition;
}
