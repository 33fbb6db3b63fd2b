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

/** How to queue a job and wait for it. Giving up the wait leaves the job running. */
export interface JobOptions extends Abortable {
  /** What to do about a queued job that conflicts: `'replace'` unless given, or `'fail'` for a transient unit. */
  readonly mode?: Written<typeof JobMode> | undefined;
  /** Milliseconds until it rejects with `CallTimeoutError`. There is no limit unless it is given. */
  readonly timeout?: number | undefined;
}

/** A service that needs no unit file. */
export interface TransientOptions extends JobOptions {
  /** It ends in `.service`. One is made up unless it is given. */
  readonly name?: string | undefined;
  /** The program and its arguments, which reach it as they are. */
  readonly command: readonly string[];
  /** Its settings, by their names on the bus. `Type` is `'exec'` unless given. An unusual one takes a `Variant`. */
  readonly properties?: (Written<typeof UnitProperties> & Readonly<Record<string, unknown>>) | undefined;
}

/** A job ended with a result other than `'done'`. */
export class JobError extends Error {
  override readonly name = 'JobError';
  readonly code = 'ERR_DBUS_SYSTEMD_JOB';
  /** The name of the unit, as it was given. */
  readonly unit: string;
  /** Such as `'failed'`, `'canceled'` or `'dependency'`. It is `'lost'` if the job's end could not be seen. */
  readonly result: Result;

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

/** Starts a unit, and resolves when the job is done or rejects with `JobError`. */
export function startUnit(bus: Bus, name: string, options: JobOptions = {}): Promise<void> {
  return change(bus, 'Start', name, options);
}

/** Stops a unit, and resolves when the job is done or rejects with `JobError`. */
export function stopUnit(bus: Bus, name: string, options: JobOptions = {}): Promise<void> {
  return change(bus, 'Stop', name, options);
}

/** Stops a unit if it runs and then starts it, and resolves when the job is done or rejects with `JobError`. */
export function restartUnit(bus: Bus, name: string, options: JobOptions = {}): Promise<void> {
  return change(bus, 'Restart', name, options);
}

/** Has a running unit read its own configuration again, and resolves when the job is done or rejects with `JobError`. */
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
 * Runs a command as a service, and resolves with the unit's name once that has started.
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
