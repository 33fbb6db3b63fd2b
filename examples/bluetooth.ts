// Scans for Bluetooth devices, and follows them as they come, change and go.
import { systemBus } from 'dbus-rx';
import { discover } from 'dbus-rx/bluez';

await using bus = await systemBus();
for await (const { type, device } of discover(bus)) {
  const { Address, Alias, Connected, RSSI } = device;
  console.log(
    `${type} ${Address} ${Alias}${RSSI === undefined ? '' : `, ${RSSI} dBm`}${Connected ? ', connected' : ''}`,
  );
}
