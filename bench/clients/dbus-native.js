import { createRequire } from 'node:module';
import { BENCH, destination, DEVICE_PATH, path, PROPERTIES, RULE } from '../names.js';

const dbus = createRequire(new URL('../peers/', import.meta.url))('dbus-native');

export async function open(busAddress) {
  const bus = dbus.sessionBus({ busAddress });
  // A callback in a promise is faster than the library's own promises, which capture a stack for each call.
  const invoke = (message) =>
    new Promise((resolve, reject) => bus.invoke(message, (error, result) => (error ? reject(error) : resolve(result))));
  return {
    add: (a, b) => invoke({ destination, path, interface: BENCH, member: 'Add', signature: 'ii', body: [a, b] }),
    sumOf: (sum) => sum,
    flood: (count) => invoke({ destination, path, interface: BENCH, member: 'Flood', signature: 'u', body: [count] }),
    subscribe(seen) {
      const valueOf = ([, [, [value]]]) => value;
      bus.signals.on(bus.mangle(DEVICE_PATH, PROPERTIES, 'PropertiesChanged'), ([, changed]) => {
        seen(valueOf(changed[0]), valueOf(valueOf(changed[2])[0]));
      });
      return new Promise((resolve) => bus.addMatch(RULE, resolve));
    },
  };
}
