import {
  type Bus,
  defineInterface,
  type PropertiesOf,
  type ProxyOf,
  type Read,
  type Stream,
  type TypeMapping,
  types,
  type Variant,
} from 'dbus-rx';
import { make, typeOf } from './expect-type.js';

const Point = types.struct({ x: 'i', y: 'x' });
const Time = types.custom('x', { decode: (ms) => new Date(Number(ms)), encode: (date) => date.getTime() });
const Setting = types.union({ text: 's', place: Point });
const Options = types.vardict({ timeout: 'u', times: types.array(Time) });

typeOf(make<Read<typeof Point>>()).is<{ x: number; y: bigint }>();
typeOf(make<Read<typeof Options>>()).is<{ timeout?: number; times?: Date[] }>();
typeOf(types.dict('q', Time).decode(null)).is<Map<number, Date>>();
typeOf(Setting.decode(null)).is<
  | { tag: 'text'; value: string }
  | { tag: 'place'; value: { x: number; y: bigint } }
  | { tag: 'unknown'; value: Variant }
>();

const Counter = defineInterface('org.example.Counter', {
  methods: {
    Add: { in: 'u', out: 'u' },
    Reset: {},
    Move: { in: [{ name: 'to', type: Point }, Options], out: ['s', Time], annotations: { a: 'b' } },
    List: { out: 'as' },
    then: {},
  },
  signals: { Overflowed: 'us', Cleared: '', Moved: { args: [Point] }, Bare: {} },
  properties: {
    Count: 'u',
    Label: { type: 's', access: 'readwrite', emits: 'invalidates' },
    Secret: { type: 's', access: 'write' },
    RSSI: { type: 'n', optional: true },
    Since: Time,
  },
});

declare const bus: Bus;
const target = { destination: 'a.b', path: '/' };
const counter: ProxyOf<typeof Counter> = bus.proxy(Counter, target);

typeOf(await counter.Add(2)).is<number>();
typeOf(await counter.$with({ timeout: 100 }).Reset()).is<undefined>();
typeOf(await counter.Move({ x: 1, y: 2 }, { timeout: 3 })).is<[string, Date]>();
typeOf(await counter.List()).is<string[]>();
typeOf(await counter.$with({ noReply: true }).Add(1)).is<undefined>();
typeOf(await (await counter.$pin()).$then()).is<undefined>();
// @ts-expect-error: a wrong argument
await counter.Add('2');
// @ts-expect-error: a missing argument
await counter.Add();
// @ts-expect-error: an unknown method
await counter.Subtract(1);
// @ts-expect-error: an unknown option of the vardict
await counter.Move({ x: 1, y: 2 }, { timeuot: 3 });

typeOf(counter.$signals.Overflowed).is<Stream<[number, string]>>();
typeOf(counter.$signals.Cleared).is<Stream<undefined>>();
typeOf(counter.$signals.Bare).is<Stream<undefined>>();
typeOf(counter.$signals.Moved).is<Stream<{ x: number; y: bigint }>>();
// @ts-expect-error: an unknown signal
counter.$signals.Underflowed.subscribe();

typeOf(counter.$properties.Count.watch()).is<Stream<number>>();
typeOf(await counter.$properties.RSSI.get()).is<number | undefined>();
typeOf(await counter.$getAll()).is<{ Count: number; Label: string; Since: Date; RSSI?: number }>();
await counter.$properties.Label.set('a');
// @ts-expect-error: read-only
await counter.$properties.Count.set(1);
// @ts-expect-error: write-only
await counter.$properties.Secret.get();
// @ts-expect-error: a wrong value
await counter.$properties.Label.set(1);

using cached = counter.$cached();
typeOf(await cached.$properties.Since.get()).is<Date>();

for await (const event of bus.managedObjects(target, Counter)) {
  if (event.type !== 'snapshot') typeOf(event.properties).is<PropertiesOf<typeof Counter>>();
}

const untyped = (await bus.object(target)).interface('a.b');
typeOf(await untyped.Anything(1, 'a')).is<unknown>();
typeOf(await untyped.$properties.Anything.get()).is<unknown>();
await untyped.$properties.Anything.set(1);
typeOf((await untyped.$getAll()).Anything).is<unknown>();
untyped.$signals.Anything.subscribe((value) => typeOf(value).is<unknown>());

typeOf(await bus.daemon.ListNames()).is<string[]>();
typeOf((await bus.daemon.GetConnectionCredentials('a.b')).ProcessID).is<number | undefined>();
// @ts-expect-error: a misspelt key
defineInterface('a.b', { method: {} });

// A user's own declarations must be able to name the types of these values.
export const inferred = [
  Counter,
  Counter.methods,
  Options,
  counter.$cached(),
  counter.$properties.Label,
  bus.daemon,
  bus.managedObjects(target),
] as const;

const Editor = defineInterface('org.example.Editor', {
  methods: { open: { in: 's', out: 'b', overloads: [{ in: 'si', out: 'u' }, { in: [Point] }] } },
  signals: { closed: { args: 'i', overloads: ['s', { args: 'su' }] } },
});
const editor = bus.proxy(Editor, target);
typeOf(await editor.open('a')).is<boolean>();
typeOf(await editor.open('a', 1)).is<number>();
typeOf(await editor.open.forms[2]({ x: 1, y: 2 })).is<undefined>();
typeOf(await editor.$with({ noReply: true }).open('a', 1)).is<undefined>();
// @ts-expect-error: no overload takes a number
await editor.open(1);
editor.$signals.closed.subscribe((handle) => typeOf(handle).is<number>());
typeOf(editor.$signals.closed.forms[2]).is<Stream<[string, number]>>();
// @ts-expect-error: Add has no overloads
await counter.Add.forms[0](1);
await untyped.Anything.forms?.[1]?.('a');

const served = bus.export('/', Editor, {
  methods: { open: (...args) => (args.length === 3 ? args[1] : typeof args[0] === 'string' || undefined) },
});
await served.emit('closed', 'a', 1);
// @ts-expect-error: no overload has a boolean
await served.emit('closed', true);

typeOf(
  await counter.$signals.Overflowed.after(() => counter.Add(1), { until: ([count], total) => count === total }),
).is<[number, string]>();
// @ts-expect-error: the result is a number
await counter.$signals.Overflowed.after(() => counter.Add(1), { until: ([, reason], total) => reason === total });
typeOf(await bus.getManagedObjects(target, Counter)).is<Map<string, PropertiesOf<typeof Counter>>>();
typeOf((await bus.getManagedObjects(target, { timeout: 1 })).get('/')?.['a.b']?.Level).is<Variant | undefined>();

const Annotated = types.custom('x', { decode: (ms) => new Date(Number(ms)), encode: (date: Date) => date.getTime() });
typeOf(Annotated.decode(0n)).is<Date>();
// @ts-expect-error: only a Date can be written
Annotated.encode('today');

interface Item {
  id: number;
  items: Item[];
}
const Menu: TypeMapping<Item, Item> = types.struct({
  id: 'i',
  items: types.array(types.variant(types.lazy('(iav)', () => Menu))),
});
export const Power = defineInterface('org.example.Power', {
  methods: {
    Who: {
      in: [types.flags('u', { read: 1 }), types.pairs({ Nice: 'i' })],
      out: types.named({ uid: 'u', home: types.byteString }),
    },
    Layout: { out: [Menu] },
  },
  signals: { Came: types.named({ size: 't' }) },
  properties: { State: { type: types.enum('u', { charging: 1, full: 4 }), access: 'readwrite' } },
});
const power = bus.proxy(Power, target);
typeOf(await power.Who(['read'], { Nice: 1 })).is<{ uid: number; home: string }>();
typeOf(await power.Layout()).is<Item>();
typeOf(power.$signals.Came).is<Stream<{ size: bigint }>>();
typeOf(await power.$properties.State.get()).is<'charging' | 'full' | number>();
// @ts-expect-error: the enum has no such name
await power.$properties.State.set('empty');
// @ts-expect-error: there is no such flag
await power.Who(['write'], {});
await bus
  .export('/', Power, {
    methods: {
      Who: (mode, { Nice = 0 }) => ({ uid: Nice, home: mode.has('read') ? '/' : '' }),
      Layout: () => ({ id: 1, items: [] }),
    },
    properties: { State: { get: () => 'full' as const, set() {} } },
  })
  .emit('Came', { size: 1 });
