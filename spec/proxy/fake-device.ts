import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { expect } from 'chai';
import { fromEventPattern } from 'rxjs';
import { DBusError, defineInterface, types } from '../../lib/index.js';
import { record } from '../rigs/outcomes.js';
import { NAME, PROPERTIES } from '../rigs/serving.js';

export const DEVICE = 'org.example.Device';
export const MANAGER = 'org.freedesktop.DBus.ObjectManager';
const Json = types.custom('s', { decode: (text) => JSON.parse(text), encode: JSON.stringify });
export const Device = defineInterface(DEVICE, {
  properties: {
    Alias: 's',
    Icon: { type: 's', optional: true },
    Size: { type: 'x', optional: true },
    Data: { type: Json, optional: true },
  },
});
export const target = { destination: NAME, path: '/d/one' };
export const root = { destination: NAME, path: '/' };
export const error = (name) => new DBusError(`org.freedesktop.DBus.Error.${name}`, name);

/**
 * Starts a service with one device, which takes the name from any earlier owner. It answers from `values`, unless
 * `refuse` returns an error for the call. `reads` lists the members that were called.
 */
export async function startDevice(daemon, values, refuse = () => {}) {
  const bus = await daemon.connect();
  const service = {
    bus,
    values,
    refuse,
    reads: [],
    /** Emits a `PropertiesChanged` with any arguments. */
    signal: (signature, ...body) =>
      bus.emit({ path: target.path, interface: PROPERTIES, member: 'PropertiesChanged', signature, body }),
    /** Changes properties. Those in `invalidated` are announced without their new values. */
    change(changed, invalidated = {}) {
      Object.assign(values, changed, invalidated);
      return service.signal('sa{sv}as', DEVICE, changed, Object.keys(invalidated));
    },
    /** Emits an ObjectManager's signal about the device, from `path`. */
    announce: (path, member, signature, interfaces) =>
      bus.emit({ path, interface: MANAGER, member, signature, body: [target.path, interfaces] }),
  };
  const answer = (call) => {
    const { member, body } = call.message;
    const all = Object.fromEntries(Object.entries(values).filter(([, value]) => value !== undefined));
    service.reads.push(member);
    const refusal = service.refuse(call.message);
    if (refusal) call.fail(refusal);
    else if (member === 'GetAll') call.reply({ signature: 'a{sv}', body: [all] });
    else if (member !== 'Get') call.reply({ signature: 'a{oa{sa{sv}}}', body: [{ [target.path]: { [DEVICE]: all } }] });
    else if (body[1] in all) call.reply({ signature: 'v', body: [all[body[1]]] });
    else call.fail(error('UnknownProperty'));
  };
  for (const path of ['/', target.path]) bus.calls(path).subscribe(answer);
  await bus.requestName(NAME, { allowReplacement: true, replaceExisting: true });
  return service;
}

/** Records the events of the diagnostics channel for what a proxy skips, such as a failed read. */
export function recordSkipped() {
  const name = 'dbus-rx:proxy:skipped';
  const listeners = new Map();
  const add = (next) => subscribe(name, listeners.set(next, (event) => next(event)).get(next));
  return record(fromEventPattern(add, (next) => unsubscribe(name, listeners.get(next))));
}

/** Follows one property of the device in every way: `watch`, `$watchAll`, typed `managedObjects` and `$cached`. */
export function viewsOf(bus, name = 'Alias') {
  const device = bus.proxy(Device, target);
  const cached = device.$cached().$properties[name];
  const logs = {
    watch: record(device.$properties[name].watch()),
    all: record(device.$watchAll(), (state) => state[name]),
    typed: record(bus.managedObjects(root, Device), ({ current }) => current.get(target.path)?.[name]),
  };
  return {
    ...logs,
    cached,
    /** Waits until `value` is the latest of each stream, and then checks the cache. */
    async reach(value) {
      for (const log of Object.values(logs)) await log.until((values) => values.length > 0 && values.at(-1) === value);
      expect(await cached.get()).to.equal(value);
    },
  };
}
