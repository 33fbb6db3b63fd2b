// Uses a heart-rate monitor through node-ble, and prints a line at each step.
const { bluetooth, destroy } = require('node-ble').createBluetooth();
const uuid = (short) => `0000${short}-0000-1000-8000-00805f9b34fb`;

async function main() {
  const adapter = await bluetooth.defaultAdapter();
  await adapter.startDiscovery();
  console.log('discovering');
  const device = await adapter.waitDevice('AA:BB:CC:DD:EE:01', 20_000, 50);
  await adapter.stopDiscovery();
  await device.connect();
  const service = await (await device.gatt()).getPrimaryService(uuid('180d'));
  const [rate, control] = [
    await service.getCharacteristic(uuid('2a37')),
    await service.getCharacteristic(uuid('2a39')),
  ];
  await control.writeValue(Buffer.from('reset'));
  const data = await device.getManufacturerData();
  console.log(await device.getName(), data[76].toString('hex'), (await control.readValue(1)).toString());

  const notified = new Promise((resolve) => rate.once('valuechanged', resolve));
  await rate.startNotifications();
  console.log('listening');
  console.log((await notified).toString('hex'));
  await rate.stopNotifications();
  await device.disconnect();
}

main().finally(destroy);
