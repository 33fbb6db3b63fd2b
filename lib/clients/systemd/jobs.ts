import { randomUUID } from 'node:crypto';
import {
  type Bus,
  CallTimeoutError,
  createStream,
  MarshalError,
  type ProxyOf,
  Variant,
  type Written,
} from '../../index.js';
import { type Abortable, checkOptions } from '../shared/options.js';
import { type Result, resultOf } from './job-watch.js';
import { Manager } from './manager-interface.js';
import { checkUnitName } from './unit.js';
import { type JobMode, SETTINGS, type UnitProperties } from './values.js';

/** How to queue a job and wait for it. After an abort or a timeout, the job keeps running. */
export interface JobOptions extends Abortable {
  /**
   * What to do about a queued job that conflicts with this job. The default is `'replace'`, or `'fail'` for
   * {@link runTransient}.
   */
  readonly mode?: Written<typeof JobMode> | undefined;
  /** Milliseconds to wait for the job, before rejecting with `CallTimeoutError`. By default there is no limit. */
  readonly timeout?: number | undefined;
}

/** The options of {@link runTransient}, which describe a service that has no unit file. */
export interface TransientOptions extends JobOptions {
  /** The unit's name, which must end in `.service`. By default a random name is used. */
  readonly name?: string | undefined;
  /** The program and its arguments. systemd does not expand `$` or `%` in them. */
  readonly command: readonly string[];
  /**
   * The unit's settings, by their D-Bus names, such as `MemoryMax`. `Type` defaults to `'exec'`. Pass a setting that
   * this type does not list as a `Variant`.
   */
  readonly properties?: (Written<typeof UnitProperties> & Readonly<Record<string, unknown>>) | undefined;
}

/** A job ended with a result other than `'done'`. */
export class JobError extends Error {
  /** Always `'JobError'`. */
  override readonly name = 'JobError';
  /** Identifies this error without `instanceof`. */
  readonly code = 'ERR_DBUS_SYSTEMD_JOB';
  /** The name of the unit, as it was passed to the function. */
  readonly unit: string;
  /**
   * systemd's result, such as `'failed'`, `'canceled'` or `'dependency'`. It is `'lost'` if systemd was out of reach,
   * so that the end of the job was not seen.
   */
  readonly result: Result;

  /** Creates the error for a unit's job that ended with `result`. */
  constructor(unit: string, result: Result) {
    super(`the job for ${unit} ended with the result "${result}"`);
    this.unit = unit;
    this.result = result;
  }
}

const JOB_KEYS = ['mode', 'timeout', 'signal'] as const;

async function complete(
  bus: Bus,
  name: string,
  options: JobOptions,
  enqueue: (manager: ProxyOf<typeof Manager>) => Promise<string>,
): Promise<void> {
  checkUnitName(name);
  const { timeout = Infinity, signal } = options;
  const results = createStream(() => resultOf(bus, name, () => enqueue(bus.proxy(Manager))));
  const result = await results
    .after(() => undefined, { timeout, signal })
    .catch((cause: unknown) => {
      if (!(cause instanceof CallTimeoutError) || cause === signal?.reason) throw cause;
      throw new CallTimeoutError(`the job for ${name} did not end in time`, { cause });
    });
  if (result !== 'done') throw new JobError(name, result);
}

async function change(
  bus: Bus,
  verb: 'Start' | 'Stop' | 'Restart' | 'Reload',
  name: string,
  options: JobOptions,
): Promise<void> {
  checkOptions(options, JOB_KEYS, `${verb.toLowerCase()}Unit`);
  await complete(bus, name, options, (manager) => manager[`${verb}Unit`](name, options.mode ?? 'replace'));
}

/** Starts a unit, such as `cron.service`. Resolves when the job is done, or rejects with {@link JobError}. */
export function startUnit(bus: Bus, name: string, options: JobOptions = {}): Promise<void> {
  return change(bus, 'Start', name, options);
}

/** Stops a unit. Resolves when the job is done, or rejects with {@link JobError}. */
export function stopUnit(bus: Bus, name: string, options: JobOptions = {}): Promise<void> {
  return change(bus, 'Stop', name, options);
}

/** Stops a unit if it is running, and starts it. Resolves when the job is done, or rejects with {@link JobError}. */
export function restartUnit(bus: Bus, name: string, options: JobOptions = {}): Promise<void> {
  return change(bus, 'Restart', name, options);
}

/** Asks a running unit to reload its configuration. Resolves when the job is done, or rejects with {@link JobError}. */
export function reloadUnit(bus: Bus, name: string, options: JobOptions = {}): Promise<void> {
  return change(bus, 'Reload', name, options);
}

function checkProperties(properties: Readonly<Record<string, unknown>>): void {
  if (Object(properties) !== properties || Array.isArray(properties))
    throw new MarshalError("properties: expected settings by name, like { Type: 'oneshot' }");
  for (const [key, value] of Object.entries(properties)) {
    if (value === undefined) continue;
    if (key === 'ExecStart' || key === 'ExecStartEx')
      throw new MarshalError(`properties: give "command", not "${key}"`);
    if (!Object.hasOwn(SETTINGS, key) && !(value instanceof Variant))
      throw new MarshalError(`properties: the type of "${key}" is not known, so give it as a Variant`);
  }
}

/**
 * systemd escapes `%` itself, and a flag of `ExecStartEx` keeps it from `$`. Version 252 cannot read that setting back
 * after a reload, and reads `ExecStart` back wrongly if it has `$` or `;`. A unit that will not start again is better
 * than one that starts with other arguments, so the flag is used for just those.
 */
function settingFor(command: readonly string[]): Written<typeof UnitProperties> {
  const [path] = Array.isArray(command) && command.every((word) => typeof word === 'string') ? command : [];
  if (!path) throw new MarshalError("command: expected a program and its arguments, like ['sleep', '60']");
  return command.some((word) => /[$;]/.test(word))
    ? { ExecStartEx: [{ path, argv: command, flags: ['no-env-expand'] }] }
    : { ExecStart: [{ path, argv: command, ignoreFailure: false }] };
}

/**
 * Runs a command as a transient service, and resolves with the unit's name once the service has started. With
 * `Type: 'oneshot'`, that is when the command has ended. Rejects with {@link JobError} if the service fails to start.
 *
 * @example
 * await runTransient(bus, { command: ['tar', 'cf', archive, folder], properties: { Type: 'oneshot' } });
 */
export async function runTransient(bus: Bus, options: TransientOptions): Promise<string> {
  checkOptions(options, ['name', 'command', 'properties', ...JOB_KEYS], 'runTransient');
  const { name = `run-${randomUUID()}.service`, command, properties = {}, mode = 'fail' } = options;
  checkUnitName(name);
  if (!name.endsWith('.service')) throw new MarshalError(`name: expected one that ends in ".service", got "${name}"`);
  checkProperties(properties);
  const settings = { ...properties, Type: properties.Type ?? 'exec', ...settingFor(command) };
  await complete(bus, name, options, (manager) => manager.StartTransientUnit(name, mode, settings, []));
  return name;
}
