import { expect } from 'chai';
import { BehaviorSubject, Subject } from 'rxjs';
import ts from 'typescript';
import { dbusInterface, definitionOf, MarshalError, method, property, signal } from '../../lib/index.js';
import { startDaemon } from '../rigs/daemon.js';
import { record } from '../rigs/outcomes.js';
import { runScript } from '../rigs/programs.js';
import { NAME, PROPERTIES, startServing } from '../rigs/serving.js';

@dbusInterface('a.Person')
class Person {
  @property('s') readonly id = 'p1';
  @property('u') accessor age = 30;
  @property('s', { access: 'readwrite', name: 'nick-name', emits: 'invalidates' }) accessor nick = 'n';
  @property('b', { access: 'readwrite' }) plain = false;
  @property('s') readonly mood = new BehaviorSubject('calm');
  @signal('su') readonly greeted = new Subject();
  #city = 'c';
  #number = '1';
  hidden = 'not decorated';

  @property('s') get city() {
    return this.#city;
  }
  @property('s') set city(city) {
    this.#city = city;
  }
  @property('s') get title() {
    return 't';
  }
  set title(title) {
    this.hidden = title;
  }
  @property('s') async getMobileNumber() {
    return this.#number;
  }
  @property('s') async setMobileNumber(number) {
    this.#number = number;
  }
  @property('b') isAdult() {
    return this.age >= 18;
  }
  @property('s') setPassword(password) {
    this.hidden = password;
  }
  @method({ in: 'u', out: 'us' }) growOlder(years, call) {
    return [(this.age += years), call.sender];
  }
  @method({ name: 'Greet' }) sayHello() {
    this.greeted.next(['hello', this.age]);
  }
  helper() {}
}

describe('decorators', () => {
  let rig, person, proxy;
  beforeEach(async () => {
    rig = await startServing();
    rig.server.export('/p', (person = new Person()));
    proxy = rig.client.proxy(definitionOf(Person), { destination: NAME, path: '/p' });
  });

  it('infer names and access, and serve nothing that is not decorated', async () => {
    const { methods, signals, properties } = definitionOf(Person);
    expect([Object.keys(methods), Object.keys(signals)]).to.eql([['GrowOlder', 'Greet'], ['Greeted']]);
    expect(Object.entries(properties).map(([name, { access }]) => `${name} ${access}`)).to.have.members([
      ...['Id', 'Age', 'Mood', 'Title', 'Adult'].map((name) => `${name} read`),
      ...['nick-name', 'Plain', 'City', 'MobileNumber'].map((name) => `${name} readwrite`),
      'Password write',
    ]);
    expect(await rig.errorNameOf('/p', 'a.Person', 'Helper')).to.equal('UnknownMethod');
    expect(await rig.errorNameOf('/p', PROPERTIES, 'Set', 'ssv', 'a.Person', 'Title', 'Dr')).to.equal(
      'PropertyReadOnly',
    );
    expect(person.hidden).to.equal('not decorated');
  });

  it('show busctl only the decorated members', async () => {
    expect(await rig.daemon.busctl('introspect', NAME, '/p'))
      .to.include('.MobileNumber')
      .and.not.match(/hidden|helper/i);
  });

  it("serve methods and signals to a proxy of the class's definition", async () => {
    const greetings = record(proxy.$signals.Greeted);
    expect(await proxy.GrowOlder(2)).to.eql([32, rig.client.uniqueName]);
    await proxy.Greet();
    expect(greetings.values).to.eql([['hello', 32]]);
  });

  it('bind each form of property, and announce each write once', async () => {
    const heard = await rig.recordSignals();
    const written = { Plain: true, City: 'd', MobileNumber: '2' };
    for (const [name, value] of Object.entries({ ...written, Password: 'p', 'nick-name': 'm' }))
      await proxy.$properties[name].set(value);
    expect(await proxy.$getAll()).to.eql({
      ...written,
      'nick-name': 'm',
      Id: 'p1',
      Age: 30,
      Mood: 'calm',
      Title: 't',
      Adult: true,
    });
    expect(heard.values.map((each) => each.slice(2))).to.eql([
      [{ Plain: true }, []],
      [{ City: 'd' }, []],
      [{ MobileNumber: '2' }, []],
      [{}, ['nick-name']],
    ]);
    expect(person.hidden).to.equal('p');
  });

  it('announce local changes of their own instance, together', async () => {
    const heard = await rig.recordSignals();
    new Person().age = 99;
    person.nick = 'n';
    person.age++;
    person.city = 'e';
    person.mood.next('glad');
    await person.setMobileNumber('3');
    expect(await heard.count(1)).to.eql([
      ['PropertiesChanged', 'a.Person', { Age: 31, City: 'e', Mood: 'glad', MobileNumber: '3' }, []],
    ]);
  });

  it('are inherited, with overrides, and leave the base class alone', async () => {
    class Quiet extends Person {
      growOlder() {
        return [0, 'overridden'];
      }
      async setMobileNumber() {}
    }
    @dbusInterface('a.Worker', { emits: 'const' })
    class Worker extends Person {
      @property('s') readonly job = 'j';
    }
    rig.server.export('/q', new Quiet());
    const heard = await rig.recordSignals();
    await rig.call('/q', PROPERTIES, 'Set', 'ssv', 'a.Person', 'MobileNumber', '2');
    expect(heard.values).to.have.length(1);
    expect((await rig.call('/q', 'a.Person', 'GrowOlder', 'u', 1)).body).to.eql([0, 'overridden']);
    expect(definitionOf(Worker).properties).to.include.keys('Job', 'Age');
    expect([definitionOf(Worker).properties.Job.emits, definitionOf(Person).properties.Job]).to.eql([
      'const',
      undefined,
    ]);
  });

  for (const [message, declare] of Object.entries({
    'must be named getX': () =>
      class {
        @property('s') fetchName() {}
      },
    'not a static one': () =>
      class {
        @method() static make() {}
      },
    '@signal goes on': () =>
      class {
        @signal() fire() {}
      },
    'the property Name is declared twice': () =>
      class {
        @property('s') name;
        @property('s') getName() {}
      },
    'different types': () => {
      @dbusInterface('a.b')
      class Bad {
        @property('s') getX() {}
        @property('u') setX() {}
      }
      return Bad;
    },
    'a.b method Do in: invalid signature': () => {
      @dbusInterface('a.b')
      class Bad {
        @method({ in: 'a' }) do() {}
      }
      return Bad;
    },
    experimentalDecorators: () => method()({}, 'legacy', {}),
    'a class with @dbusInterface': () =>
      definitionOf(
        class {
          @method() do() {}
        },
      ),
    'not its class': () => rig.server.export('/x', Person),
  })) {
    it(`refuse a mistake: ${message}`, () => expect(declare).to.throw(MarshalError, message));
  }
});

describe('decorators that TypeScript itself has compiled', () => {
  it('serve a method, and announce the change of an accessor', async () => {
    const source = `import { dbusInterface, definitionOf, method, property, sessionBus } from 'dbus-rx';
      @dbusInterface('a.Counter') class Counter {
        @property('u') accessor count = 0;
        @method({ in: 'u' }) add(step) { this.count += step; }
      }
      await using bus = await sessionBus();
      bus.export('/a', new Counter());
      const counter = bus.proxy(definitionOf(Counter), { destination: bus.uniqueName, path: '/a' });
      const counts = await counter.$properties.Count.watch().open();
      console.log((await counts.next()).value, await counter.Add(2), (await counts.next()).value);`;
    const script = ts.transpile(source, { target: ts.ScriptTarget.ES2022, module: ts.ModuleKind.ES2022 });
    expect(await runScript(script, { DBUS_SESSION_BUS_ADDRESS: (await startDaemon()).address })).to.equal(
      '0 undefined 2',
    );
  });
});
