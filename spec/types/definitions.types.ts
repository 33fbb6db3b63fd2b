import {
  type Bus,
  defineInterface,
  type InterfaceDefinition,
  type InterfaceSpec,
  method,
  property,
  refine,
  type Stream,
  types,
} from 'dbus-rx';
import { typeOf } from './expect-type.js';

declare const bus: Bus;
const at = { destination: 'org.example.App', path: '/a' };

export const Base = defineInterface('a.Base', {
  methods: { Start: { in: 'su', out: 'u', overloads: [{ in: 'b' }] } },
  signals: { Done: 'us' },
  properties: { State: 'u', Level: 'n' },
});
export const loose: InterfaceDefinition<unknown> = Base;
export const member = (name: string) => Base.methods[name]?.in;
export const wrap = <const S extends InterfaceSpec>(spec: S) => defineInterface('a.b', spec);
typeOf(await bus.proxy(wrap({ methods: { M: { out: 's' } } }), at).M()).is<string>();

// @ts-expect-error: a misspelt key at the top level
defineInterface('a.b', { methods: {}, propertys: {} });
// @ts-expect-error: a misspelt key in a property
defineInterface('a.b', { properties: { A: { type: 's', acess: 'write' } } });
// @ts-expect-error: a misspelt key in a method
defineInterface('a.b', { methods: { A: { in: 's', ot: 's' } } });
// @ts-expect-error: a misspelt key in an argument of an overload
defineInterface('a.b', { methods: { A: { overloads: [{ in: [{ type: 's', nam: 'a' }] }] } } });
// @ts-expect-error: a misspelt key in a signal
defineInterface('a.b', { signals: { A: { args: 's', anotations: {} } } });
// @ts-expect-error: a misspelt key in `at`
defineInterface('a.b', { at: { path: '/', dest: 'a.b' } });
// @ts-expect-error: a misspelt key beside a spread
defineInterface('a.b', { ...Base, signal: {} });
// @ts-expect-error: a misspelt key in @method
method({ in: 's', ot: 's' });
// @ts-expect-error: a misspelt key in @property
property('s', { access: 'read', emit: false });

export const More = defineInterface('a.More', { ...Base, at, methods: { ...Base.methods, Stop: { out: 'b' } } });
const more = bus.proxy(More);
typeOf(await more.Start('a', 1)).is<number>();
typeOf(await more.Start(true)).is<undefined>();
typeOf(await more.Stop()).is<boolean>();
typeOf(more.$signals.Done).is<Stream<[number, string]>>();
typeOf(await more.$getAll()).is<{ State: number; Level: number }>();
// @ts-expect-error: neither Base nor More has this property
void more.$properties.Other;
bus.proxy(More, { path: '/b' });
// @ts-expect-error: Base has no `at`, so it needs a target
bus.proxy(Base);
bus.proxy(More, undefined);
bus.proxy<NonNullable<(typeof More)['~types']>>(More);
// @ts-expect-error: Base has no `at`, so its target needs a path
bus.proxy(Base, { destination: 'a.b' });
export const replacements: Bus['proxy'][] = [
  (definition) => bus.proxy(definition, at),
  (definition, target = {}) => bus.proxy(definition, { ...at, ...target }),
];

const State = types.enum('u', { on: 1 });
export const Better = refine(More, {
  methods: { Start: { out: [State] } },
  signals: { Done: types.named({ id: 'u', why: 's' }) },
  properties: { State, Level: { optional: true, access: 'readwrite' } },
});
const better = bus.proxy(Better);
typeOf(await better.Start('a', 1)).is<'on' | number>();
typeOf(await better.Start(true)).is<undefined>();
typeOf(better.$signals.Done).is<Stream<{ id: number; why: string }>>();
typeOf(await better.$properties.Level.get()).is<number | undefined>();
await better.$properties.Level.set(1);
bus.proxy(refine(Base, { at }));
bus.export('/', Better, { methods: { Start: () => 'on' as const, Stop: () => true }, properties: { State: 'on' } });
// @ts-expect-error: Base has no such property
refine(Base, { properties: { State, Levl: { optional: true } } });
// @ts-expect-error: a misspelt key in a refinement
refine(Base, { properties: { Level: { optional: true, acess: 'read' } } });
// @ts-expect-error: the refinement adds no `at`
bus.proxy(refine(Base, {}));

export const Changed = defineInterface('a.Changed', {
  methods: { Start: { ...Base.methods.Start, out: 's' } },
  properties: {
    State: { ...Base.properties.State, access: 'readwrite', optional: true },
    Level: { ...Base.properties.Level, type: 's' },
  },
});
const changed = bus.proxy(Changed, at);
typeOf(await changed.Start('a', 1)).is<string>();
typeOf(await changed.$getAll()).is<{ Level: string; State?: number }>();
await changed.$properties.State.set(1);

const passOn = <T>(definition: InterfaceDefinition<T>): InterfaceDefinition<T> => definition;
export const same: typeof Base = passOn(Base);
export const erase = <T>(definition: InterfaceDefinition<T>): InterfaceDefinition<unknown> => definition;
export const untyped: InterfaceDefinition[] = [Base, Better];
export const counts = <T>({ methods }: InterfaceDefinition<T>): number[] =>
  Object.values(methods).map((each) => each.in.length);
