import { connect } from 'dbus-rx';
import { BENCH, destination, path, RULE } from '../names.js';

export async function open(address) {
  const bus = await connect(address);
  return {
    add: (a, b) =>
      bus.call({ destination, path, interface: BENCH, member: 'Add', signature: 'ii', body: [a, b], returns: 'i' }),
    sumOf: (reply) => reply.body[0],
    flood: (count) => bus.call({ destination, path, interface: BENCH, member: 'Flood', signature: 'u', body: [count] }),
    subscribe: (seen) =>
      new Promise((onReady) => {
        bus.signals(RULE, { onReady }).subscribe(({ body: [, changed] }) => {
          seen(changed.RSSI.value, changed.ManufacturerData.value.get(76).value);
        });
      }),
  };
}
