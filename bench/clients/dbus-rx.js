import { connect, defineInterface, Variant } from 'dbus-rx';
import { BENCH, DATA, destination, DEVICE, path, PROPERTIES, ruleFor } from '../names.js';

const Bench = defineInterface(BENCH, { methods: { Add: { in: 'ii', out: 'i' } } });

/** `way` is `'proxy'` or `'for await'` for those forms of the API. */
export async function open(address, way) {
  const bus = await connect(address);
  const call = (member, signature, body, returns) =>
    bus.call({ destination, path, interface: BENCH, member, signature, body, returns });
  const read = ({ body: [, changed] }, seen) => seen(changed.RSSI.value, changed.ManufacturerData.value.get(76).value);
  const iterate = async (queue, seen) => {
    for await (const message of queue) read(message, seen);
  };
  return {
    call: async (member, signature, body) => (await call(member, signature, body)).body[0],
    ...(way === 'proxy'
      ? { add: bus.proxy(Bench, { destination, path }).Add, sumOf: (sum) => sum }
      : { add: (a, b) => call('Add', 'ii', [a, b], 'i'), sumOf: (reply) => reply.body[0] }),
    async subscribe(device, seen) {
      if (way === 'for await') void iterate(await bus.signals(ruleFor(device)).open(), seen);
      else
        await new Promise((onReady) =>
          bus.signals(ruleFor(device), { onReady }).subscribe((message) => read(message, seen)),
        );
    },
    rssisOf: (objects) => Object.values(objects).map((object) => object[DEVICE].RSSI.value),
    serve: () => bus.export(path, Bench, { methods: { Add: (a, b) => a + b } }),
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
