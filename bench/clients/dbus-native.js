import { createRequire } from 'node:module';
import { BENCH, DATA, destination, DEVICE, path, PROPERTIES, ruleFor } from '../names.js';

/** `name` is the package: dbus-native or its fork. */
export async function open(busAddress, name) {
  const dbus = createRequire(new URL('../peers/', import.meta.url))(name);
  // The original can read dicts as plain objects, which is its fastest mode. The fork reads them as nested arrays.
  const isPlain = !name.startsWith('@');
  const bus = dbus.sessionBus({ busAddress, plainValues: true, variants: 'plain' });
  const valueOf = ([, [, [value]]]) => value;
  // A callback in a promise is faster than the library's own promises, which capture a stack for each call.
  const call = (member, signature, body) =>
    new Promise((resolve, reject) => {
      const message = { destination, path, interface: BENCH, member, signature, body };
      bus.invoke(message, (error, result) => (error ? reject(error) : resolve(result)));
    });
  return {
    call,
    add: (a, b) => call('Add', 'ii', [a, b]),
    sumOf: (sum) => sum,
    subscribe(device, onChange) {
      bus.signals.on(bus.mangle(device, PROPERTIES, 'PropertiesChanged'), ([, changed]) => {
        if (isPlain) onChange(changed.RSSI, changed.ManufacturerData[76] ?? changed.ManufacturerData[0][1]);
        else onChange(valueOf(changed[0]), valueOf(valueOf(changed[2])[0]));
      });
      return new Promise((resolve) => bus.addMatch(ruleFor(device), resolve));
    },
    rssisOf: (objects) =>
      isPlain
        ? Object.values(objects).map((object) => object[DEVICE].RSSI)
        : objects.map(([, object]) => valueOf(object[2][1][0])),
    serve: () => bus.exportInterface({ Add: (a, b) => a + b }, path, { name: BENCH, methods: { Add: ['ii', 'i'] } }),
    emit(rssi) {
      const changed = [
        ['RSSI', ['n', rssi]],
        ['Connected', ['b', true]],
        ['ManufacturerData', ['a{qv}', [[76, ['ay', DATA]]]]],
      ];
      bus.sendSignal(path, PROPERTIES, 'PropertiesChanged', 'sa{sv}as', [DEVICE, changed, []]);
    },
  };
}
