import { filter } from '../../base/rx.js';
import { now } from '../../base/timers.js';
import { type Bus, DBusError } from '../../index.js';
import { afterDelay } from '../shared/observables.js';
import { firstValue, type Wait } from '../shared/wait.js';
import type { DeviceLink } from './device-link.js';
import { GattService } from './gatt-interfaces.js';
import { ROOT } from './interfaces.js';

/** Milliseconds between two calls of `Connect`. */
const RETRY_DELAY = 500;

/** An attempt that fails after this many milliseconds was given up by the kernel, and not refused by the device. */
const LONG_ATTEMPT = 10_000;

/** A connection that fails at once is often a radio glitch. After this many in a row, the failure is reported. */
const MAX_QUICK_FAILURES = 3;

/** Whether another program is connecting the device, or has just cancelled the attempt that we shared with it. */
function isOthersAttempt({ errorName, message }: DBusError): boolean {
  return (
    /\.(AlreadyConnected|InProgress)$/.test(errorName) ||
    /already in progress|-connection-(busy|canceled)/.test(message)
  );
}

const isUnreachable = ({ message }: DBusError): boolean => /abort-by-local|-timeout|connection abort/.test(message);

/**
 * Whether `Connect` is needed. For a device that is connected over Low Energy, bluetoothd would try classic Bluetooth,
 * and drop the connection if that fails. A device with resolved services and no GATT has only a classic connection.
 */
async function needsConnect(bus: Bus, link: DeviceLink, wait: Wait): Promise<boolean> {
  // This reads the properties, because bluetoothd does not always announce `Connected`.
  const { Connected, ServicesResolved } = await link.proxy.$with(wait).$getAll();
  if (!Connected || !ServicesResolved) return !Connected;
  const services = await bus.getManagedObjects({ ...ROOT, destination: link.owner }, GattService, wait);
  return ![...services.values()].some(({ Device }) => Device === link.proxy.$path);
}

async function connect(bus: Bus, link: DeviceLink, wait: Wait): Promise<void> {
  for (let quickFailures = 0; await needsConnect(bus, link, wait);) {
    const startTime = now();
    try {
      return await link.proxy.$with(wait).Connect();
    } catch (error) {
      if (!(error instanceof DBusError)) throw error;
      if (isOthersAttempt(error)) {
        if (await link.proxy.$with(wait).$properties.Connected.get()) return;
      } else {
        quickFailures = now() - startTime < LONG_ATTEMPT ? quickFailures + 1 : 0;
        if (!isUnreachable(error) || quickFailures === MAX_QUICK_FAILURES) throw error;
      }
    }
    await firstValue(afterDelay(RETRY_DELAY), wait);
    if (link.isUp) return;
  }
}

/** Connects a device, for as long as `wait` allows, and resolves once its services are resolved. */
export async function connectLink(bus: Bus, link: DeviceLink, wait: Wait): Promise<void> {
  await firstValue(link.states, wait);
  await link.run(wait, (options) => connect(bus, link, options));
  await firstValue(link.states.pipe(filter(({ ServicesResolved }) => ServicesResolved)), wait);
}
