import {
  type Bus,
  type CallContext,
  dbusInterface,
  defineInterface,
  definitionOf,
  listen,
  method,
  property,
  signal,
  type Stream,
  types,
} from 'dbus-rx';
import { BehaviorSubject, Subject } from 'rxjs';
import { typeOf } from './expect-type.js';

declare const bus: Bus;

const Counter = defineInterface('org.example.Counter', {
  methods: { Add: { in: 'u', out: 'u' }, Reset: {}, Where: { out: [types.struct({ x: 'i' }), 'x'] } },
  signals: { Overflowed: 'us' },
  properties: { Count: 'u', Label: { type: 's', access: 'readwrite' }, RSSI: { type: 'n', optional: true } },
});
const count = new BehaviorSubject(0);
const methods = { Add: (n: number) => n, Reset: () => count.next(0), Where: () => [{ x: 1 }, 1] as const };
const properties = { Count: count, Label: new BehaviorSubject('') };

using exported = bus.export('/a', Counter, {
  methods: {
    Add: (n, call) => (typeOf(n).is<number>(), typeOf(call).is<CallContext>(), n),
    Reset: () => count.next(0),
    Where: async () => [{ x: 1 }, 2n],
  },
  properties: { Count: 1, Label: { get: async ({ params }) => params.id, set: (value) => typeOf(value).is<string>() } },
  signals: { Overflowed: new Subject<[number, string]>() },
});
await exported.emit('Overflowed', 7, 'wrapped');
exported.at('/a').changed('Label');
bus.export('/a', Counter, { methods, properties });
bus.export('/a', defineInterface('a.Empty', { signals: { S: '' } }), {});

// @ts-expect-error: a method is missing
bus.export('/a', Counter, { methods: { Add: methods.Add }, properties });
// @ts-expect-error: a wrong result
bus.export('/a', Counter, { methods: { ...methods, Add: () => 'one' }, properties });
// @ts-expect-error: a wrong argument
bus.export('/a', Counter, { methods: { ...methods, Add: (n: string) => n.length }, properties });
// @ts-expect-error: a writable property cannot be a constant
bus.export('/a', Counter, { methods, properties: { ...properties, Label: 'a' } });
// @ts-expect-error: the properties are missing
bus.export('/a', Counter, { methods });
// @ts-expect-error: the implementation is missing
bus.export('/a', Counter);
// @ts-expect-error: a wrong argument of a signal
await exported.emit('Overflowed', 7, 8);
// @ts-expect-error: an unknown property
exported.changed('Lable');

@dbusInterface('org.example.Person')
class Person {
  @property('s') readonly id = 'a';
  @property('u', { access: 'readwrite' }) accessor age = 1;
  @property('n', { optional: true }) accessor signal: number | undefined;
  @property('s') readonly mood = new BehaviorSubject('calm');
  @signal('su') readonly greeted = new Subject<[string, number]>();
  @signal() readonly left = new Subject<void>();
  @property('s') get city() {
    return '';
  }
  @property('s') async getMobileNumber() {
    return '';
  }
  @property('s') setMobileNumber(number: string) {
    return number;
  }
  @method({ in: 'us', out: 'ub' }) async grow(
    years: number,
    why: string,
    call: CallContext,
  ): Promise<[number, boolean]> {
    return [years, why === call.sender];
  }
  @method() rest() {}
}

export class Mistakes {
  // @ts-expect-error: a string is no "u"
  @property('u') accessor age = 'one';
  // @ts-expect-error: a string is no "u"
  @property('u') height = 'tall';
  // @ts-expect-error: a wrong argument
  @method({ in: 'u' }) grow(years: string) {
    return years;
  }
  // @ts-expect-error: a wrong result
  @method({ out: 's' }) name() {}
  // @ts-expect-error: a wrong value
  @signal('s') fired = new Subject<number>();
}

bus.export('/p', new Person()).changed('City');
const person = bus.proxy(definitionOf(Person), { destination: 'a.b', path: '/p' });
typeOf(await person.Grow(1, 'time')).is<[number, boolean]>();
typeOf(await person.Rest()).is<undefined>();
typeOf(person.$signals.Greeted).is<Stream<[string, number]>>();
typeOf(await person.$properties.MobileNumber.get()).is<string>();
typeOf(await person.$properties.Mood.get()).is<string>();
await person.$properties.Age.set(2);
await person.$properties.MobileNumber.set('1');
// @ts-expect-error: City has only a getter
await person.$properties.City.set('b');
// @ts-expect-error: a wrong argument
await person.Grow('one', 'time');

bus.calls('/raw/*').subscribe((call) => call.reply({ signature: 's', body: [call.path] }));
for await (const peer of await listen('unix:dir=/tmp')) typeOf(peer).is<Bus>();

export class Overloaded {
  @method({ in: 's', overloads: [{ in: 'i' }] }) open(what: string | number, call: CallContext): unknown {
    return [what, call];
  }
  // @ts-expect-error: the second overload passes a number
  @method({ in: 's', overloads: [{ in: 'i' }] }) find(what: string): unknown {
    return what;
  }
}

// An optional method needs no handler, also after a spread, and its handler is typed.
const Lamp = defineInterface('a.Lamp', { methods: { On: {}, Dim: { in: 'd', optional: true } } });
bus.export('/a', Lamp, { methods: { On() {} } });
bus.export('/a', defineInterface('a.Copy', { methods: { ...Lamp.methods } }), { methods: { On() {} } });
bus.export('/a', Lamp, { methods: { On() {}, Dim: (level) => typeOf(level).is<number>() } });
// @ts-expect-error -- On is required
bus.export('/a', Lamp, { methods: {} });
