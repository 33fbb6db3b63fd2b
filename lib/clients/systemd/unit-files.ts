import { checkOptions, is } from '../../base/checks.js';
import type { Bus, ProxyOf } from '../../index.js';
import { firstValue, type PolkitOptions, WAIT_CHECKS, waitFor, type WaitOptions } from '../shared/wait.js';
import { askManager, MANAGER } from './follow-manager.js';
import { JobWatch } from './job-watch.js';
import { checkResult, unitJob } from './jobs.js';
import type { Manager } from './manager-interface.js';
import { checkUnitName } from './unit.js';

/** The options of {@link enableUnit} and {@link disableUnit}. By default there is no timeout. */
export interface UnitFileOptions extends WaitOptions, PolkitOptions {
  /** Also starts or stops the unit, and waits for that job. */
  readonly now?: boolean | undefined;
}

/** The result of {@link enableUnit} and {@link disableUnit}. */
export interface UnitFileResult {
  /** Whether the unit file says how to enable it. If it does not, there was nothing to enable or disable. */
  readonly hasInstallSection: boolean;
  /** The links that were created (`'symlink'`) or removed (`'unlink'`). There are none if nothing had to change. */
  readonly changes: readonly { readonly type: string; readonly path: string; readonly target: string }[];
}

type ChangeLinks = (manager: ProxyOf<typeof Manager>) => Promise<[hasInstallSection: boolean, changes: string[][]]>;

async function changeUnitFile(
  bus: Bus,
  verb: 'enable' | 'disable',
  name: string,
  options: UnitFileOptions,
  changeLinks: ChangeLinks,
): Promise<UnitFileResult> {
  checkOptions(options, { now: is.boolean, interactiveAuth: is.boolean, ...WAIT_CHECKS }, `${verb}Unit`);
  checkUnitName(name);
  const { now = false, interactiveAuth } = options;
  let progress = `it may or may not be ${verb}d`;
  const describeTimeout = (): string => `${verb}Unit did not finish in time for ${name}; ${progress}`;
  const [hasInstallSection, rows] = await waitFor(
    MANAGER,
    options,
    async (wait) => {
      const result = await askManager(bus, wait, (manager) => changeLinks(manager.$with({ interactiveAuth })));
      progress = 'its links have been changed, and systemd is reloading';
      await askManager(bus, wait, (manager) => manager.$with({ interactiveAuth }).Reload());
      progress = `its links have been changed, and the job of "now" has not ended`;
      const job = new JobWatch(bus, unitJob(verb === 'enable' ? 'Start' : 'Stop', name, options));
      if (now) checkResult(name, await firstValue(job.results(), wait));
      return result;
    },
    describeTimeout,
  );
  if (!hasInstallSection)
    process.emitWarning(`${name} has no [Install] section, so there is nothing to ${verb}`, 'DBusClientWarning');
  return { hasInstallSection, changes: rows.map(([type = '', path = '', target = '']) => ({ type, path, target })) };
}

/**
 * Enables a unit and reloads the manager, as `systemctl enable` does. If the unit has no `[Install]` section, the
 * result says so and the process gets a warning.
 *
 * Unlike `systemctl`, it does not handle SysV init scripts.
 *
 * @example
 * await enableUnit(bus, 'backup.timer', { now: true });
 */
export function enableUnit(bus: Bus, name: string, options: UnitFileOptions = {}): Promise<UnitFileResult> {
  return changeUnitFile(bus, 'enable', name, options, (manager) => manager.EnableUnitFiles([name], false, false));
}

/** Disables a unit and reloads the manager, as `systemctl disable` does. It reports as {@link enableUnit} does. */
export function disableUnit(bus: Bus, name: string, options: UnitFileOptions = {}): Promise<UnitFileResult> {
  return changeUnitFile(bus, 'disable', name, options, async (manager) => {
    const changes = await manager.DisableUnitFiles([name], false);
    // If the unit's file is gone, its links have still been removed.
    const state = await manager.GetUnitFileState(name).catch(() => undefined);
    return [state !== 'static', changes];
  });
}
