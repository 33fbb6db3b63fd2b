import { checkOptions, is } from '../../base/checks.js';
import type { Bus, Written } from '../../index.js';
import { firstValue, type PolkitOptions, WAIT_CHECKS, waitFor, type WaitOptions } from '../shared/wait.js';
import { MANAGER } from './follow-manager.js';
import { type JobRequest, JobWatch, type Result } from './job-watch.js';
import { checkUnitName } from './unit.js';
import type { JobMode } from './values.js';

/** How to queue a job and wait for it. After an abort or a timeout, a job that has been queued keeps running. */
export interface JobOptions extends WaitOptions, PolkitOptions {
  /**
   * What to do about a queued job that conflicts with this job. The default is `'replace'`, or `'fail'` for
   * {@link runTransient}.
   */
  readonly mode?: Written<typeof JobMode> | undefined;
  /**
   * Milliseconds to wait for the job, before rejecting with `CallTimeoutError`. By default there is no limit.
   *
   * The error's message says whether the job was queued. On a machine that runs systemd, a manager that is absent from
   * the start is given five seconds to appear.
   */
  readonly timeout?: number | undefined;
}

/** A job failed, or the command of `runCommand` never ran. */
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
   *
   * That happens if the manager is away for five seconds, or if the job is gone when the manager comes back. If the
   * manager leaves before it answers the request, the next manager is asked. The exception is the request for a
   * transient unit, whose command could then run twice.
   */
  readonly result: Result;

  /** Creates the error for a unit's job that ended with `result`. */
  constructor(unit: string, result: Result) {
    super(`the job for ${unit} ended with the result "${result}"`);
    this.unit = unit;
    this.result = result;
  }
}

export const JOB_CHECKS = { mode: is.checkedLater, interactiveAuth: is.boolean, ...WAIT_CHECKS };

/** Throws unless a job has succeeded. As for `systemctl`, that includes a job that did not apply to the unit's state. */
export function checkResult(unit: string, result: Result): void {
  if (result !== 'done' && result !== 'skipped') throw new JobError(unit, result);
}

/** Queues a job, and resolves when it has succeeded. */
export async function runJob(bus: Bus, request: JobRequest, options: JobOptions): Promise<void> {
  const job = new JobWatch(bus, request);
  const describeTimeout = (): string => `the job for ${request.unit} did not end in time; ${job.progress}`;
  checkResult(
    request.unit,
    await waitFor(MANAGER, options, (wait) => firstValue(job.results(), wait), describeTimeout),
  );
}

type Verb = 'Start' | 'Stop' | 'Restart' | 'Reload';

export function unitJob(verb: Verb, unit: string, { mode, interactiveAuth }: JobOptions): JobRequest {
  const enqueue: JobRequest['enqueue'] = (manager) =>
    manager.$with({ interactiveAuth })[`${verb}Unit`](unit, mode ?? 'replace');
  return { unit, enqueue, isRepeatable: true };
}

async function change(bus: Bus, verb: Verb, unit: string, options: JobOptions): Promise<void> {
  checkOptions(options, JOB_CHECKS, `${verb.toLowerCase()}Unit`);
  checkUnitName(unit);
  await runJob(bus, unitJob(verb, unit, options), options);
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
