// Prints the battery's charge now and at each change, until interrupted.
import { defineInterface, systemBus, types } from 'dbus-rx';
import { distinctUntilChanged, map } from 'rxjs';

const STATES = ['unknown', 'charging', 'discharging', 'empty', 'full', 'waiting to charge', 'waiting to discharge'];
const State = types.custom('u', {
  decode: (code) => STATES[code] ?? 'unknown',
  encode: (name) => STATES.indexOf(name),
});

const Device = defineInterface('org.freedesktop.UPower.Device', { properties: { Percentage: 'd', State } });

const bus = await systemBus();
bus
  .proxy(Device, { destination: 'org.freedesktop.UPower', path: '/org/freedesktop/UPower/devices/DisplayDevice' })
  .$watchAll()
  .pipe(
    map((battery) => `${battery.Percentage.toFixed(0)}%, ${battery.State}`),
    distinctUntilChanged(),
  )
  .subscribe({ next: console.log, error: console.error });
