import { map, type Observable } from '../../base/rx.js';
import { type Bus, createStream, defineInterface, type PropertiesOf, type Read, type Stream } from '../../index.js';
import { skipRepeats } from '../shared/observables.js';
import { destination, Device, DISPLAY_DEVICE, State, WarningLevel } from './interfaces.js';

/**
 * The combined state of all the batteries that power the machine, or `{ present: false }` if it has none.
 *
 * `percentage` is from 0 to 100, the two times are UPower's estimates, and `icon` is a name from the icon theme.
 */
export type Battery =
  | { readonly present: false }
  | {
      /** Whether the machine has a battery. The other members exist only if it does. */
      readonly present: true;
      /** Whether the batteries are charging, such as `'charging'` or `'fully-charged'`. */
      readonly state: Read<typeof State>;
      /** The charge, from 0 to 100. */
      readonly percentage: number;
      /** The time until the batteries are empty, or `undefined` if UPower has no estimate. */
      readonly secondsToEmpty: number | undefined;
      /** The time until the batteries are full, or `undefined` if UPower has no estimate. */
      readonly secondsToFull: number | undefined;
      /** How urgent a low charge is, such as `'none'`, `'low'` or `'critical'`. */
      readonly warningLevel: Read<typeof WarningLevel>;
      /** A name from the icon theme. */
      readonly icon: string;
    };

/** The properties that UPower guarantees for its display device, which sums up all the batteries. */
const Display = defineInterface(Device.name, {
  properties: {
    IsPresent: 'b',
    State,
    Percentage: 'd',
    TimeToEmpty: 'x',
    TimeToFull: 'x',
    WarningLevel,
    IconName: 's',
  },
});

const estimate = (seconds: bigint): number | undefined => (seconds > 0 ? Number(seconds) : undefined);

function batteryOf(display: PropertiesOf<typeof Display>): Battery {
  if (!display.IsPresent) return { present: false };
  return {
    present: true,
    state: display.State,
    percentage: display.Percentage,
    secondsToEmpty: estimate(display.TimeToEmpty),
    secondsToFull: estimate(display.TimeToFull),
    warningLevel: display.WarningLevel,
    icon: display.IconName,
  };
}

/**
 * Emits the state of the machine's battery, and then each change. Emits `undefined` while UPower is not running.
 *
 * @example
 * for await (const now of battery(bus)) if (now?.present) console.log(now.percentage, now.state);
 */
export function battery(bus: Bus): Stream<Battery | undefined> {
  const watch = (owner: string): Observable<Battery> =>
    bus.proxy(Display, { destination: owner, path: DISPLAY_DEVICE }).$watchAll().pipe(map(batteryOf));
  return createStream(() => bus.followService(destination, watch, { start: true }).pipe(skipRepeats()));
}
