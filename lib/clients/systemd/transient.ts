import { randomUUID } from 'node:crypto';
import { checkOptions, type Checks, is, required } from '../../base/checks.js';
import { type Bus, MarshalError, Variant, type Written } from '../../index.js';
import { commandSettings, isCommandSetting } from './commands.js';
import type { JobRequest } from './job-watch.js';
import { JOB_CHECKS, type JobOptions, runJob } from './jobs.js';
import { checkUnitName } from './unit.js';
import { SETTINGS, type UnitProperties } from './values.js';

/**
 * The options of {@link runTransient} and {@link runCommand}, which describe a service that has no unit file.
 *
 * systemd reads a transient unit back from a file at each `daemon-reload`. So an `Exec…` property that would not come
 * back unchanged is refused with `MarshalError`:
 *
 * - Before systemd 254, a command with `$` or `;`, and the properties with flags, such as `ExecStopEx`. From 254 these
 *   are accepted, and `$MAINPID` is passed as text.
 * - On every version, a program whose path has a quote, a backslash, `$`, `;` or a control character.
 *
 * The same goes for `command` under `Restart`, `ExecStartPre` or `ExecCondition`, and in a oneshot with
 * `RemainAfterExit` and `ExecStop`. Otherwise such a `command` is accepted, and never runs with other arguments. A
 * reload then leaves the unit running, but it cannot be restarted. If the reload comes while the unit waits for its
 * `After` units, the job fails. `Manager`'s own `StartTransientUnit` makes none of these checks.
 */
export interface TransientOptions extends JobOptions {
  /**
   * The unit's name, which must end in `.service`. By default a random name is used.
   *
   * A unit with a random name is unloaded even if it fails.
   */
  readonly name?: string | undefined;
  /** The program and its arguments. systemd does not expand `$` or `%` in them. */
  readonly command: readonly string[];
  /**
   * The unit's settings, by their D-Bus names, such as `MemoryMax`. `Type` defaults to `'exec'`, and a limit may
   * be `Infinity`. Pass a setting that this type does not list as a `Variant`.
   */
  readonly properties?: (Written<typeof UnitProperties> & Readonly<Record<string, unknown>>) | undefined;
}

export const TRANSIENT_CHECKS: Checks<TransientOptions> = {
  name: is.checkedLater,
  command: required({
    expected: "a program and its arguments, like ['sleep', '60']",
    accepts: (command) => Array.isArray(command) && is.strings.accepts(command) && Boolean(command[0]),
  }),
  properties: is.record("settings by name, like { Type: 'oneshot' }"),
  ...JOB_CHECKS,
};

/** Checks the name and the properties of a transient service, and returns the job that creates and starts it. */
export function transientJob(options: TransientOptions): JobRequest {
  const { name = `run-${randomUUID()}.service`, command, properties = {}, mode = 'fail', interactiveAuth } = options;
  checkUnitName(name);
  if (!name.endsWith('.service')) throw new MarshalError(`name: expected one that ends in ".service", got "${name}"`);
  const given = Object.entries(properties).filter(([, value]) => value !== undefined);
  for (const [key, value] of given) {
    if (key === 'ExecStart' || key === 'ExecStartEx')
      throw new MarshalError(`properties: give "command", not "${key}"`);
    if (!Object.hasOwn(SETTINGS, key) && !(value instanceof Variant))
      throw new MarshalError(`properties: the type of "${key}" is not known, so give it as a Variant`);
  }
  // systemd keeps a failed unit until somebody resets it, and nobody would know a name that we made up.
  const defaults = { Type: 'exec', CollectMode: options.name === undefined ? 'inactive-or-failed' : undefined };
  const others = { ...defaults, ...Object.fromEntries(given.filter(([key]) => !isCommandSetting(key))) };
  let commands = {};
  return {
    unit: name,
    isRepeatable: false,
    async prepare(manager) {
      const version = Number(/\d+/.exec(await manager.$properties.Version.get())?.[0]);
      commands = commandSettings(command, Object.fromEntries(given), version);
    },
    enqueue: (manager) =>
      manager.$with({ interactiveAuth }).StartTransientUnit(name, mode, { ...others, ...commands }, []),
  };
}

/**
 * Runs a command as a transient service, and resolves with the unit's name once the service has started. With
 * `Type: 'oneshot'`, that is when the command has ended. Rejects with {@link JobError} if the service fails to start.
 *
 * @example
 * await runTransient(bus, { command: ['tar', 'cf', archive, folder], properties: { Type: 'oneshot' } });
 */
export async function runTransient(bus: Bus, options: TransientOptions): Promise<string> {
  checkOptions(options, TRANSIENT_CHECKS, 'runTransient');
  const job = transientJob(options);
  await runJob(bus, job, options);
  return job.unit;
}
