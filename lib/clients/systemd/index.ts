/**
 * Starts, stops, enables and watches systemd units, and runs commands as units. Use the system bus for the system's manager, or the session bus for the
 * user's.
 *
 * @module
 */

export { JobError, type JobOptions, reloadUnit, restartUnit, startUnit, stopUnit } from './jobs.js';
export { type ListedUnit, listUnits, type ListUnitsOptions } from './list-units.js';
export { Manager } from './manager-interface.js';
export { Mount, Scope, Service, Slice, Socket, Swap } from './process-interfaces.js';
export { type CommandResult, runCommand } from './run-command.js';
export { subscription } from './subscription.js';
export { runTransient, type TransientOptions } from './transient.js';
export { disableUnit, enableUnit, type UnitFileOptions, type UnitFileResult } from './unit-files.js';
export { Automount, Device, Job, Path, Target, Timer, Unit } from './unit-interfaces.js';
export { type UnitState, unitState } from './unit-state.js';
export { unit } from './unit.js';
