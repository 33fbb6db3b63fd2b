import { type Bus, createStream, type PropertiesOf, type Stream } from '../../index.js';
import { skipRepeats } from '../shared/observables.js';
import { destination, NetworkManager } from './manager-interfaces.js';

/** How much of the internet can be reached. `'portal'` is a captive portal: a network that needs a login first. */
export type Connectivity = PropertiesOf<typeof NetworkManager>['Connectivity'];

/**
 * Emits the machine's connectivity, and then each change. Emits `undefined` while NetworkManager is not running.
 *
 * @example
 * for await (const reach of connectivity(bus)) console.log(reach === 'full' ? 'online' : 'not online');
 */
export function connectivity(bus: Bus): Stream<Connectivity | undefined> {
  const watch = (owner: string): Stream<Connectivity> =>
    bus.proxy(NetworkManager, { destination: owner }).$properties.Connectivity.watch();
  return createStream(() => bus.followService(destination, watch).pipe(skipRepeats()));
}
