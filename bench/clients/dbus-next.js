import { once } from 'node:events';
import { createRequire } from 'node:module';
import { BENCH, DATA, destination, DEVICE, path, PROPERTIES, ruleFor } from '../names.js';

/** `name` is the package: dbus-next, its fork or our stand-in. It is used through its messages, which is faster than its proxies. */
export async function open(busAddress, name) {
  const { Message, sessionBus, Variant } = createRequire(
    new URL(name.startsWith('dbus-rx') ? '../' : '../peers/', import.meta.url),
  )(name);
  const bus = sessionBus({ busAddress });
  await once(bus, 'connect');
  const call = (member, signature, body) =>
    bus.call(new Message({ destination, path, interface: BENCH, member, signature, body }));
  const listeners = new Map();
  const route = ({ path: device, member, body }) => {
    if (member === 'PropertiesChanged')
      listeners.get(device)(body[1].RSSI.value, body[1].ManufacturerData.value[76].value);
  };
  return {
    call: async (member, signature, body) => (await call(member, signature, body)).body[0],
    add: (a, b) => call('Add', 'ii', [a, b]),
    sumOf: (reply) => reply.body[0],
    subscribe(device, onChange) {
      if (listeners.size === 0) bus.on('message', route);
      listeners.set(device, onChange);
      const daemon = {
        destination: 'org.freedesktop.DBus',
        path: '/org/freedesktop/DBus',
        interface: 'org.freedesktop.DBus',
      };
      return bus.call(new Message({ ...daemon, member: 'AddMatch', signature: 's', body: [ruleFor(device)] }));
    },
    rssisOf: (objects) => Object.values(objects).map((object) => object[DEVICE].RSSI.value),
    serve() {
      bus.addMethodHandler((message) => {
        if (message.path !== path || message.interface !== BENCH || message.member !== 'Add') return false;
        bus.send(Message.newMethodReturn(message, 'i', [message.body[0] + message.body[1]]));
        return true;
      });
    },
    emit(rssi) {
      const data = new Variant('a{qv}', { 76: new Variant('ay', DATA) });
      const changed = { RSSI: new Variant('n', rssi), Connected: new Variant('b', true), ManufacturerData: data };
      bus.send(Message.newSignal(path, PROPERTIES, 'PropertiesChanged', 'sa{sv}as', [DEVICE, changed, []]));
    },
  };
}
