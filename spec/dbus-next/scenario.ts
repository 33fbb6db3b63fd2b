import { once } from 'node:events';
import { inspect } from 'node:util';
import * as standIn from '../../lib/dbus-next/index.js';
import { afterTest, setEnv } from '../rigs/cleanup.js';
import { DAEMON, startDaemon } from '../rigs/daemon.js';
import { bothBuses } from '../rigs/mock.js';
import { record } from '../rigs/outcomes.js';
import { requirePeer } from '../rigs/programs.js';

export const NAME = 'org.example.Served';
export const LIBRARIES = { theirs: () => requirePeer('dbus-next'), ours: () => standIn };

/** What a library does for itself. The manual says that this differs. */
const BOOKKEEPING = ['Hello', 'AddMatch', 'RemoveMatch', 'GetNameOwner', 'GetId'];

/** What a promise or function gives, or the parts of its error that a program can go by. */
export async function outcome(work) {
  try {
    return await (typeof work === 'function' ? work() : work);
  } catch ({ name, message, type, text, code }) {
    return { name, message: message.split('\n')[0], type, text: text?.split('\n')[0], code };
  }
}

export const throws = (action) => outcome(() => (action(), 'no error')).then((result) => result !== 'no error');

/** A message without its serials, which count a library's own messages too. */
export function shape(message) {
  const { type, flags, path, member, errorName, destination, sender, signature, body } = message;
  const firstLines = body.map((value) => (typeof value === 'string' ? value.split('\n')[0] : value));
  return {
    type,
    flags,
    path,
    interface: message.interface,
    member,
    errorName,
    destination,
    sender,
    signature,
    body: firstLines,
  };
}

/** Plays a scenario with one library on a bus of its own. Gives its result, and what each connection sent, as text. */
export async function play(library, scenario, busOptions?) {
  const dbus = LIBRARIES[library]();
  const daemon = await startDaemon(busOptions);
  setEnv(bothBuses(daemon));
  const native = await daemon.connect();
  const events = await native.monitor().open();
  const roles = new Map([[native.uniqueName, 'native']]);
  const keep = (bus, role) => {
    afterTest(() => bus.on('error', () => {}).disconnect());
    return bus.on('connect', () => roles.set(bus.name, role));
  };
  const open = async (role, options?) => {
    const bus = keep(dbus.sessionBus(options), role);
    await once(bus, 'connect');
    return bus;
  };
  const sync = (bus) => bus.call(new dbus.Message({ ...DAEMON, member: 'GetId' }));
  afterTest(() => dbus.setBigIntCompat(false));
  const result = await scenario({ dbus, daemon, native, keep, open, sync, record });
  dbus.setBigIntCompat(false);

  await native.emit({ path: '/end', interface: 'a.b', member: 'End' });
  const sent = {};
  for await (const { message } of events) {
    if (message.path === '/end') break;
    const role = roles.get(message.sender);
    if (role === undefined || role === 'native' || BOOKKEEPING.includes(message.member)) continue;
    (sent[role] ??= []).push(shape(message));
  }
  const text = (value) =>
    inspect(value, { depth: null, sorted: true, maxArrayLength: null }).replace(
      /:1\.\d+/g,
      (name) => roles.get(name) ?? 'another',
    );
  return { result, shown: text(result), sent: text(sent) };
}

/** A service with a member of every kind, declared without decorators. */
export function defineServed(dbus) {
  class Served extends dbus.interface.Interface {
    Level = 1;
    Model = 'one';
    Secret = 'hidden';
    Hidden = 0;
    told = [];
    get Refusing() {
      throw new dbus.DBusError('org.example.Refused', 'no');
    }
    Sum(a, b) {
      return a + b;
    }
    async Pair(text) {
      return [text, BigInt(text.length)];
    }
    Nothing() {}
    Tell(text) {
      this.told.push(text);
    }
    Misbehave(how) {
      const ways = {
        refuses: () => Promise.reject(new dbus.DBusError('org.example.No', 'not now')),
        'refuses at once': () => this.Refusing,
        throws: () => JSON.parse('{'),
        rejects: () => Promise.reject(new RangeError('on purpose')),
        'no array': () => 'a',
        short: () => ['a'],
        none: () => undefined,
      };
      return ways[how]();
    }
    Extra() {
      return 1;
    }
    Said(text) {
      return text;
    }
    Moved(...place) {
      return place;
    }
    Poked() {}
    Off() {}
  }
  Served.configureMembers({
    properties: {
      Level: { signature: 'u' },
      Model: { signature: 's', access: 'read' },
      Secret: { signature: 's', access: 'write' },
      Hidden: { signature: 'u', disabled: true },
    },
    methods: {
      Sum: { name: 'Add', inSignature: 'ii', outSignature: 'i' },
      Pair: { inSignature: 's', outSignature: 'st' },
      Nothing: {},
      Tell: { inSignature: 's', noReply: true },
      Misbehave: { inSignature: 's', outSignature: 'ss' },
      Extra: {},
    },
    signals: { Said: { signature: 's' }, Moved: { signature: 'ii' }, Poked: {}, Off: { disabled: true } },
  });
  return Served;
}

/** A connection that serves such a service at `/a/b`, and another with a proxy of it. */
export async function pair({ dbus, open }, Served = defineServed(dbus)) {
  const [server, client] = [await open('server'), await open('client')];
  const served = new Served(NAME);
  server.export('/a/b', served);
  await server.requestName(NAME, 0);
  const object = await client.getProxyObject(NAME, '/a/b');
  const call = (fields) =>
    client.call(new dbus.Message({ destination: NAME, path: '/a/b', interface: NAME, ...fields }));
  const properties = object.getInterface('org.freedesktop.DBus.Properties');
  return { server, client, served, object, proxy: object.getInterface(NAME), properties, call };
}
