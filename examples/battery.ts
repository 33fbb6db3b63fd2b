// Prints the battery's charge now and at each change, until interrupted.
import { systemBus } from 'dbus-rx';
import { battery } from 'dbus-rx/upower';

for await (const now of battery(await systemBus())) {
  if (now === undefined) console.log('UPower is not running');
  else console.log(now.present ? `${now.percentage.toFixed(0)}%, ${now.state}` : 'no battery');
}
