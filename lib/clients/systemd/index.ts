/**
 * Starts, stops and watches systemd units. Use the system bus for the system's manager, or the session bus for the
 * user's.
 *
 * @module
 */

export {
  JobError,
  type JobOptions,
  reloadUnit,
  restartUnit,
  runTransient,
  startUnit,
  stopUnit,
  type TransientOptions,
} from './jobs.js';
export { Manager } from './manager-interface.js';
export { Mount, Scope, Service, Slice, Socket, Swap } from './process-interfaces.js';
export { subscription } from './subscription.js';
export { Automount, Device, Job, Path, Target, Timer, Unit } from './unit-interfaces.js';
export { type UnitState, unitState } from './unit-state.js';
export { unit } from './unit.js';
