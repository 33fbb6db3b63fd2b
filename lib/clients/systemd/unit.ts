import { wrongValue } from '../../base/checks.js';
import { type Bus, encodePathElement, type ProxyOf } from '../../index.js';
import { Unit } from './unit-interfaces.js';

/** Refuses what cannot name a unit. Unlike `systemctl`, the bus does not add `.service`. */
export function checkUnitName(name: string): void {
  if (typeof name !== 'string' || !/^[\w:.@\\-]+\.[a-z]+$/.test(name))
    throw wrongValue(name, 'the name of a unit with its type, like "cron.service"', 'name');
}

/** Returns a unit's object path, whether or not the unit is loaded. */
export function pathOf(name: string): string {
  return `/org/freedesktop/systemd1/unit/${encodePathElement(name)}`;
}

/**
 * Returns a proxy of a unit's `Unit` interface. systemd loads the unit when the proxy is used.
 *
 * @example
 * const service = bus.proxy(Service, { path: unit(bus, 'cron.service').$path });
 */
export function unit(bus: Bus, name: string): ProxyOf<typeof Unit> {
  checkUnitName(name);
  return bus.proxy(Unit, { path: pathOf(name) });
}
