import { connect, defineInterface, Variant } from 'dbus-rx';
import { BENCH, DATA, destination, DEVICE, path, PROPERTIES, ruleFor } from '../names.js';

const defineBench = () => defineInterface(BENCH, { methods: { Add: { in: 'ii', out: 'i' } } });

function defineDevice() {
  const all = (type, ...names) => Object.fromEntries(names.map((name) => [name, type]));
  const texts = all('s', 'Address', 'AddressType', 'Name', 'Alias');
  const flags = all('b', 'Paired', 'Trusted', 'Blocked', 'Connected', 'LegacyPairing', 'ServicesResolved');
  const properties = { RSSI: 'n', ...texts, ...flags, Adapter: 'o', UUIDs: 'as', ManufacturerData: 'a{qv}' };
  return defineInterface(DEVICE, { properties });
}

/** `variant` picks another part of the API than raw calls and subscribers: `'proxy'`, `'for await'` or `'typed mirror'`. */
export async function open(address, variant) {
  const bus = await connect(address);
  const call = (member, signature, body, returns) =>
    bus.call({ destination, path, interface: BENCH, member, signature, body, returns });
  const read = ({ body: [, changed] }, onChange) =>
    onChange(changed.RSSI.value, changed.ManufacturerData.value.get(76).value);
  const iterate = async (queue, onChange) => {
    for await (const message of queue) read(message, onChange);
  };
  return {
    call: async (member, signature, body) => (await call(member, signature, body)).body[0],
    ...(variant === 'proxy'
      ? { add: bus.proxy(defineBench(), { destination, path }).Add, sumOf: (sum) => sum }
      : { add: (a, b) => call('Add', 'ii', [a, b], 'i'), sumOf: (reply) => reply.body[0] }),
    async subscribe(device, onChange) {
      if (variant === 'for await') void iterate(await bus.signals(ruleFor(device)).open(), onChange);
      else
        await new Promise((onReady) =>
          bus.signals(ruleFor(device), { onReady }).subscribe((message) => read(message, onChange)),
        );
    },
    followDevices: (onChange) =>
      new Promise((onReady) => {
        const rule = { sender: destination, pathNamespace: '/org/bluez', interface: PROPERTIES };
        if (variant !== 'typed mirror')
          return bus.signals(rule, { onReady }).subscribe((message) => read(message, onChange));
        bus.managedObjects({ destination, path: '/org/bluez' }, defineDevice()).subscribe(({ type, properties }) => {
          if (type === 'snapshot') onReady();
          else onChange(properties.RSSI, properties.ManufacturerData.get(76).value);
        });
      }),
    rssisOf: (objects) => Object.values(objects).map((object) => object[DEVICE].RSSI.value),
    serve: () => bus.export(path, defineBench(), { methods: { Add: (a, b) => a + b } }),
    emit(rssi) {
      const data = new Variant('a{qv}', new Map([[76, new Variant('ay', DATA)]]));
      const changed = { RSSI: new Variant('n', rssi), Connected: new Variant('b', true), ManufacturerData: data };
      void bus.emit({
        path,
        interface: PROPERTIES,
        member: 'PropertiesChanged',
        signature: 'sa{sv}as',
        body: [DEVICE, changed, []],
      });
    },
  };
}
