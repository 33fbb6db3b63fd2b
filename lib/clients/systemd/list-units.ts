import { checkOptions, is } from '../../base/checks.js';
import type { Bus } from '../../index.js';
import { WAIT_CHECKS, waitFor, type WaitOptions } from '../shared/wait.js';
import { askManager, MANAGER } from './follow-manager.js';
import type { UnitState } from './unit-state.js';

/** The options of {@link listUnits}. By default there is no timeout. */
export interface ListUnitsOptions extends WaitOptions {
  /** Lists only units whose name matches one of these glob patterns, such as `'*.timer'`. */
  readonly patterns?: readonly string[] | undefined;
  /** Lists only units whose `load`, `active` or `sub` state is one of these, such as `'failed'`. */
  readonly states?: readonly string[] | undefined;
}

/** A unit, as a row of `systemctl list-units` shows it. */
export interface ListedUnit extends UnitState {
  /** The unit's name, such as `cron.service`. */
  readonly name: string;
  /** The unit's `Description`. */
  readonly description: string;
  /** The unit's object path, for a proxy. */
  readonly path: string;
  /** The job that is queued for the unit, if there is one. Its `type` is a verb such as `'start'`. */
  readonly job: { readonly id: number; readonly type: string; readonly path: string } | undefined;
}

/**
 * Resolves with the units that systemd has in memory, sorted by name, as `systemctl list-units --all` does.
 *
 * @example
 * for (const { name } of await listUnits(bus, { states: ['failed'] })) console.log(name);
 */
export async function listUnits(bus: Bus, options: ListUnitsOptions = {}): Promise<ListedUnit[]> {
  checkOptions(options, { patterns: is.strings, states: is.strings, ...WAIT_CHECKS }, 'listUnits');
  const { patterns = [], states = [] } = options;
  const rows = await waitFor({ ...MANAGER, isGuardedByPolkit: false }, options, (wait) =>
    askManager(bus, wait, (manager) => manager.ListUnitsByPatterns(states, patterns)),
  );
  const units = rows.map(({ name, description, load, active, sub, path, jobId, jobType, jobPath }) => {
    const job = jobId === 0 ? undefined : { id: jobId, type: jobType, path: jobPath };
    return { name, description, load, active, sub, path, job };
  });
  return units.sort((a, b) => (a.name < b.name ? -1 : 1));
}
