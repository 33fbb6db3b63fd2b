import type { Subscriber } from 'rxjs';
import { Observable } from '../../base/rx.js';
import { show } from '../../base/show.js';
import { MarshalError } from '../../errors.js';
import { defineInterface, type InterfaceDefinition } from '../../schema/definition.js';
import { signatureOf } from '../../schema/mapping.js';
import type { InterfaceSpec, MethodSpec, PropertySpec, SignalSpec } from '../../schema/spec.js';
import { checkObservable, type Handler, type CheckedImplementation } from '../objects/implementation.js';
import { checkSource, type PropertySource, toSource } from '../objects/property-source.js';

// A compiler gives decorators their shared metadata only if this symbol exists, and Node does not have it yet.
const METADATA = ((Symbol as { metadata?: symbol }).metadata ??= Symbol.for('Symbol.metadata'));

export interface MemberContext {
  readonly kind: string;
  readonly name: string | symbol;
  readonly metadata: object | undefined;
  readonly access: { get?(instance: unknown): unknown; set?(instance: unknown, value: unknown): void };
}

type Declaration = { readonly name: string | undefined } & (
  | { readonly role: 'method'; readonly spec: MethodSpec }
  | { readonly role: 'signal'; readonly spec: SignalSpec }
  | { readonly role: 'property'; readonly spec: PropertySpec }
);

type Member = Declaration & {
  readonly name: string;
  readonly context: MemberContext;
  /** Set if the member is only the getter or only the setter of a property. */
  readonly half: 'get' | 'set' | undefined;
};

interface Declared {
  readonly members: Member[];
  interfaceDeclaration?: { readonly name: string; readonly options: InterfaceSpec };
  definition?: InterfaceDefinition;
}

/** What each class declares, by its metadata object. That object's prototype is the metadata of the base class. */
const declared = new WeakMap<object, Declared>();
/** The exports that follow each property of each instance. A `Subject` would make every program load more of RxJS. */
const changeSubscribers = new WeakMap<object, Map<string, Set<Subscriber<void>>>>();

function declaredBy(metadata: object | undefined): Declared {
  if (metadata === undefined)
    throw new MarshalError('these decorators need decorator metadata, which TypeScript has had since 5.2');
  const found = declared.get(metadata) ?? { members: [] };
  declared.set(metadata, found);
  return found;
}

/** What a class and its base classes declare, starting with the class itself. */
function classChain(metadata: object | null | undefined): Declared[] {
  if (metadata === null || metadata === undefined) return [];
  const own = declared.get(metadata);
  return [...(own ? [own] : []), ...classChain(Object.getPrototypeOf(metadata) as object | null)];
}

/** The members of a class, including the inherited ones that it does not override. */
function membersOf(metadata: object | undefined): Member[] {
  const members = classChain(metadata)
    .reverse()
    .flatMap((each) => each.members);
  return [...new Map(members.map((member) => [`${member.role} ${member.name} ${member.half ?? ''}`, member])).values()];
}

export function declareMember(context: MemberContext, declaration: Declaration): Member {
  let key = String(context.name).replace(/^#/, '');
  let half: Member['half'] = context.kind === 'getter' ? 'get' : context.kind === 'setter' ? 'set' : undefined;
  if (declaration.role === 'property' && context.kind === 'method') {
    const [, prefix, rest = ''] = /^(get|is|set)(.+)$/.exec(key) ?? [];
    if (prefix === undefined) throw new MarshalError(`@property: the method ${key} must be named getX, isX or setX`);
    half = prefix === 'set' ? 'set' : 'get';
    key = rest;
  }
  const member = {
    ...declaration,
    name: declaration.name ?? key.charAt(0).toUpperCase() + key.slice(1),
    context,
    half,
  };
  const { members } = declaredBy(context.metadata);
  const isPair = (other: Member): boolean => half !== undefined && other.half !== undefined && other.half !== half;
  if (members.some((other) => other.role === member.role && other.name === member.name && !isPair(other))) {
    throw new MarshalError(`the ${member.role} ${member.name} is declared twice`);
  }
  members.push(member);
  return member;
}

export function declareInterface(
  { metadata }: { readonly metadata: object | undefined },
  name: string,
  options: InterfaceSpec,
): void {
  declaredBy(metadata).interfaceDeclaration = { name, options };
  definitionFrom(metadata);
}

/** Merges the specs of a property's getter and setter. The default access follows from which of the two exist. */
function mergeProperty(members: readonly Member[]): PropertySpec {
  const specs = members.map(({ spec }) => spec as PropertySpec);
  if (new Set(specs.map(({ type }) => signatureOf(type))).size > 1) {
    throw new MarshalError(`the two halves of the property ${members[0]?.name ?? ''} have different types`);
  }
  const canSet = members.some(({ half }) => half === 'set');
  const access = !canSet ? 'read' : members.length > 1 ? 'readwrite' : 'write';
  return Object.assign({ access }, ...specs) as PropertySpec;
}

function byName(members: readonly Member[], role: Member['role']): Map<string, Member[]> {
  const groups = new Map<string, Member[]>();
  for (const member of members)
    if (member.role === role) groups.set(member.name, [...(groups.get(member.name) ?? []), member]);
  return groups;
}

function mapGroups<T>(groups: Map<string, Member[]>, make: (members: Member[], name: string) => T): Map<string, T> {
  return new Map(Array.from(groups, ([name, members]) => [name, make(members, name)]));
}

function definitionFrom(metadata: object | undefined): InterfaceDefinition | undefined {
  const classes = classChain(metadata);
  const interfaceDeclaration = classes.find((each) => each.interfaceDeclaration)?.interfaceDeclaration;
  if (interfaceDeclaration === undefined || classes[0] === undefined) return undefined;
  const members = membersOf(metadata);
  const specs = <T>(role: Member['role'], make: (group: Member[]) => T): Record<string, T> =>
    Object.fromEntries(mapGroups(byName(members, role), make));
  return (classes[0].definition ??= defineInterface(interfaceDeclaration.name, {
    ...interfaceDeclaration.options,
    methods: specs('method', ([member]) => member?.spec as MethodSpec),
    signals: specs('signal', ([member]) => member?.spec as SignalSpec),
    properties: specs('property', mergeProperty),
  }) as InterfaceDefinition<unknown> as InterfaceDefinition);
}

function metadataOf(decorated: unknown): object | undefined {
  return typeof decorated === 'function'
    ? (decorated as unknown as Record<symbol, object | undefined>)[METADATA]
    : undefined;
}

export function definitionOfClass(decorated: unknown): InterfaceDefinition {
  const definition = definitionFrom(metadataOf(decorated));
  if (definition !== undefined) return definition;
  throw new MarshalError(
    `expected the result of defineInterface or a class with @dbusInterface, got ${show(decorated)}`,
  );
}

export function announceChange(instance: object, property: string): void {
  for (const subscriber of changeSubscribers.get(instance)?.get(property) ?? []) subscriber.next();
}

function changesOf(instance: object, property: string): Observable<void> {
  const byName = changeSubscribers.get(instance) ?? new Map<string, Set<Subscriber<void>>>();
  const subscribers = byName.get(property) ?? new Set();
  changeSubscribers.set(instance, byName.set(property, subscribers));
  return new Observable((subscriber) => {
    subscribers.add(subscriber);
    return () => subscribers.delete(subscriber);
  });
}

function sourceOf(instance: object, { context: { kind, access }, half, name, spec }: Member): PropertySource {
  const changes = changesOf(instance, name);
  const read = (): unknown => access.get?.(instance);
  const write = (value: unknown): void => access.set?.(instance, value);
  if (kind === 'method') {
    const call = (...args: unknown[]): unknown => (read() as Handler).apply(instance, args);
    return half === 'get' ? { get: call } : { set: call, changes };
  }
  if (kind === 'getter') return { get: read };
  if (kind === 'setter') return { set: write, changes };
  if (kind === 'accessor') return { current: read, set: write, changes };
  // A field announces its changes only if it holds a `BehaviorSubject`.
  const source = toSource(read(), spec as PropertySpec);
  return source.changes === undefined ? { current: read, set: write } : source;
}

/** Builds the definition and the implementation of an instance from the decorators of its class. */
export function implementationOfInstance(instance: unknown): CheckedImplementation {
  const { constructor } = Object(instance) as object;
  const definition = definitionOfClass(constructor === Object || constructor === Function ? instance : constructor);
  if (typeof instance !== 'object' || instance === null)
    throw new MarshalError(`export an instance of ${definition.name}, not its class`);
  const members = membersOf(metadataOf(constructor));
  const valueOf = ([member]: Member[]): unknown => member?.context.access.get?.(instance);
  return {
    definition,
    methods: mapGroups(
      byName(members, 'method'),
      (group): Handler =>
        (...args) =>
          (valueOf(group) as Handler).apply(instance, args),
    ),
    signals: mapGroups(byName(members, 'signal'), (group, name) =>
      checkObservable(valueOf(group), `${definition.name} signal ${name}`),
    ),
    properties: mapGroups(byName(members, 'property'), (group, name) => {
      const source = Object.assign({}, ...group.map((member) => sourceOf(instance, member))) as PropertySource;
      const property = definition.properties[name];
      return property ? checkSource(source, property, `${definition.name} property ${name}`) : source;
    }),
  };
}
