/**
 * Watches batteries and other power sources, through UPower on the system bus.
 *
 * @module
 */

export { battery, type Battery } from './battery.js';
export { devices, type PowerDevice } from './devices.js';
export { Device, KbdBacklight, UPower } from './interfaces.js';
