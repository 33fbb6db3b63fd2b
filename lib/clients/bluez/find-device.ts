import { wrongValue } from '../../base/checks.js';
import { filter } from '../../base/rx.js';
import type { Bus } from '../../index.js';
import { firstValue, type Wait } from '../shared/wait.js';
import { poweredAdapters } from './adapters.js';
import { discover } from './discover.js';
import { Device, type DeviceState, ROOT } from './interfaces.js';

/** Returns an address as BlueZ writes it, in upper case. */
export function checkAddress(address: string): string {
  if (typeof address === 'string' && /^[\da-f]{2}(:[\da-f]{2}){5}$/i.test(address)) return address.toUpperCase();
  throw wrongValue(address, "one such as 'AA:BB:CC:DD:EE:01'", 'address');
}

/** Resolves with the path of a device, after scanning for the device if BlueZ does not know it. */
export async function findDevice(bus: Bus, address: string, adapter: string | undefined, wait: Wait): Promise<string> {
  const [usable, devices] = await Promise.all([
    poweredAdapters(bus, adapter, wait),
    bus.getManagedObjects(ROOT, Device, wait),
  ]);
  const matches = (device: DeviceState): boolean => device.Address === address && usable.includes(device.Adapter);
  const known = [...devices].filter(([, device]) => matches(device));
  const [path] = known.find(([, { Connected }]) => Connected) ?? known[0] ?? [];
  if (path !== undefined) return path;
  const found = discover(bus, { adapter }).pipe(filter(({ type, device }) => type !== 'removed' && matches(device)));
  return (await firstValue(found, wait)).path;
}
