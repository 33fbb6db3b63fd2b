import { filter, map, merge, type Observable, of, switchMap } from '../../base/rx.js';
import { isServiceAbsent } from '../../base/service-errors.js';
import type { Bus, ProxyOf, Read } from '../../index.js';
import { fromAsync } from '../shared/observables.js';
import { managerAt, errorIfAbsent } from './follow-manager.js';
import { Manager } from './manager-interface.js';
import { whileSubscribed } from './subscription.js';
import { unit } from './unit.js';
import type { JobResult } from './values.js';

/** How a job ended. It is `'lost'` if systemd was out of reach, so that the end of the job was not seen. */
export type Result = Read<typeof JobResult> | 'lost';

/** A job to queue. */
export interface JobRequest {
  readonly unit: string;
  /** Calls a method such as `StartUnit`, which returns the path of the job. */
  readonly enqueue: (manager: ProxyOf<typeof Manager>) => Promise<string>;
  /** Reads what `enqueue` needs to know of the manager. */
  readonly prepare?: (manager: ProxyOf<typeof Manager>) => Promise<void>;
  /** Whether to ask again if the manager leaves without a reply. Starting a unit twice is harmless, creating one is not. */
  readonly isRepeatable: boolean;
}

/** Queues one job, and follows it over re-executions of the manager and reconnections. */
export class JobWatch {
  readonly #bus: Bus;
  readonly #request: JobRequest;
  /** The results of all jobs, until we know the path of ours. */
  readonly #earlyResults = new Map<string, Result>();
  #lastAttempt: Promise<unknown> = Promise.resolve();
  #isSent = false;
  #path: string | undefined;
  /** Signals name a unit by its ID, and the request may have an alias. */
  #unitId: string;
  /** A manager that has started afresh gives our job's path to other jobs, so then the unit must match too. */
  #hasManagerChanged = false;

  constructor(bus: Bus, request: JobRequest) {
    this.#bus = bus;
    this.#request = request;
    this.#unitId = request.unit;
  }

  /** Says how far the job has come. */
  get progress(): string {
    if (this.#path !== undefined) return 'it is queued, and goes on';
    return this.#isSent
      ? 'systemd has not answered yet, and may still run it'
      : 'it was never queued, because systemd was busy or absent';
  }

  /** Queues the job once systemd's signals reach us. The first value is the job's result. Subscribe only once. */
  results(): Observable<Result> {
    const manager = this.#bus.proxy(Manager);
    const removals = manager.$signals.JobRemoved.pipe(map(([, path, id, result]) => this.#onRemoved(path, id, result)));
    const attempts = whileSubscribed(this.#bus, (owner) =>
      fromAsync(({ signal }) => this.#attempt(owner, signal)),
    ).pipe(
      switchMap((result) => (result === undefined && !this.#isSent ? errorIfAbsent(this.#bus) : of(result ?? 'lost'))),
    );
    return merge(removals, attempts).pipe(filter((result) => result !== 'pending'));
  }

  #onRemoved(path: string, unitId: string, result: Result): Result | 'pending' {
    if (this.#path === undefined) this.#earlyResults.set(path, result);
    return path === this.#path && (!this.#hasManagerChanged || unitId === this.#unitId) ? result : 'pending';
  }

  /** Queues the job at a manager, or looks for it there if an earlier manager has queued it. */
  async #attempt(owner: string, signal: AbortSignal): Promise<Result | 'pending'> {
    const manager = managerAt(this.#bus, owner);
    await this.#lastAttempt;
    if (!this.#isSent) await this.#request.prepare?.(manager);
    if (signal.aborted) return 'pending';
    if (this.#path !== undefined) {
      this.#hasManagerChanged = true;
      const jobs = await manager.ListJobs();
      return jobs.some(({ path, unit }) => path === this.#path && unit === this.#unitId) ? 'pending' : 'lost';
    }
    if (this.#isSent && !this.#request.isRepeatable) return 'lost';
    const attempt = this.#enqueue(manager);
    this.#lastAttempt = attempt.catch(() => undefined);
    return attempt;
  }

  async #enqueue(manager: ProxyOf<typeof Manager>): Promise<Result | 'pending'> {
    this.#earlyResults.clear();
    this.#isSent = true;
    try {
      this.#path = await this.#request.enqueue(manager);
    } catch (error) {
      if (isServiceAbsent(error)) this.#isSent = false;
      throw error;
    }
    const result = this.#earlyResults.get(this.#path);
    this.#earlyResults.clear();
    if (result !== undefined) return result;
    const { Id } = unit(this.#bus, this.#request.unit).$properties;
    Id.get().then(
      (id) => (this.#unitId = id),
      () => undefined,
    );
    return 'pending';
  }
}
