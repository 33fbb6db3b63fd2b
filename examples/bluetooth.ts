// Lists Bluetooth devices, and follows them as they come, change and go.
import { defineInterface, type PropertiesOf, systemBus } from 'dbus-rx';

const Device = defineInterface('org.bluez.Device1', {
  properties: { Address: 's', Alias: 's', Connected: 'b', RSSI: { type: 'n', optional: true } },
});

function describe({ Address, Alias, Connected, RSSI }: PropertiesOf<typeof Device>): string {
  return `${Address} ${Alias}${RSSI === undefined ? '' : `, ${RSSI} dBm`}${Connected ? ', connected' : ''}`;
}

await using bus = await systemBus();
for await (const event of bus.managedObjects({ destination: 'org.bluez', path: '/' }, Device)) {
  if (event.type === 'snapshot') {
    console.log(`devices: ${event.objects.size}`);
    for (const device of event.objects.values()) console.log(`known ${describe(device)}`);
  } else {
    console.log(`${event.type} ${describe(event.properties)}`);
  }
}
