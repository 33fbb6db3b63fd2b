import { constants } from 'node:os';
import { checkOptions } from '../../base/checks.js';
import { reporter } from '../../base/report.js';
import { filter, ignoreElements, merge, type Observable, switchMap } from '../../base/rx.js';
import { type Bus, ConnectionClosedError, defineInterface, MarshalError, unwrap, Variant } from '../../index.js';
import { addCleanup, type Cleanup } from '../shared/cleanup.js';
import { fromAsync } from '../shared/observables.js';
import { firstValue, type Wait, waitFor } from '../shared/wait.js';
import { askManager, followManager, MANAGER } from './follow-manager.js';
import { type JobRequest, JobWatch } from './job-watch.js';
import { JobError } from './jobs.js';
import { Manager } from './manager-interface.js';
import { TRANSIENT_CHECKS, transientJob, type TransientOptions } from './transient.js';
import { Unit } from './unit-interfaces.js';
import { unitState } from './unit-state.js';
import { pathOf } from './unit.js';

/** How the command of {@link runCommand} ended. */
export interface CommandResult {
  /** systemd's verdict, such as `'success'`, `'exit-code'`, `'signal'`, `'timeout'` or `'oom-kill'`. */
  readonly result: string;
  /** The exit status, or `undefined` if a signal ended the command. It is 203 if the program could not be executed. */
  readonly exitCode: number | undefined;
  /** The signal that ended the command, such as `'SIGKILL'`. A signal that has no name in Node is a number. */
  readonly signal: NodeJS.Signals | number | undefined;
}

/** `GetAll` with an empty interface name reads the properties of every interface at one moment. */
interface Status {
  readonly LoadState: string;
  readonly ActiveState: string;
  readonly Job: readonly [id: number, path: string];
  readonly Result: string;
  /** The `si_code` of `waitid`, or 0 if the command has not run. */
  readonly ExecMainCode: number;
  readonly ExecMainStatus: number;
}

const CLD_EXITED = 1;

const Properties = defineInterface('org.freedesktop.DBus.Properties', {
  methods: { GetAll: { in: 's', out: 'a{sv}' } },
});

const hasEnded = (activeState: string): boolean => activeState === 'inactive' || activeState === 'failed';

function resultOf({ Result: result, ExecMainCode: code, ExecMainStatus: status }: Status): CommandResult {
  if (code === CLD_EXITED) return { result, exitCode: status, signal: undefined };
  const [name] = Object.entries(constants.signals).find(([, number]) => number === status) ?? [];
  return { result, exitCode: undefined, signal: (name as NodeJS.Signals | undefined) ?? status };
}

/** The unit of one `runCommand`. We hold a reference to it, or systemd would unload it before we read its status. */
class CommandUnit {
  readonly name: string;
  readonly job: JobWatch;
  readonly #bus: Bus;
  readonly #interactiveAuth: boolean | undefined;
  #cleanup: Cleanup | undefined;
  /** Our unique name when we took the reference, which ends with that connection. It is set once the unit exists. */
  #refOwnerName: string | undefined;
  #isFinished = false;

  constructor(bus: Bus, request: JobRequest, interactiveAuth: boolean | undefined) {
    this.name = request.unit;
    this.#bus = bus;
    this.#interactiveAuth = interactiveAuth;
    this.job = new JobWatch(bus, { ...request, enqueue: (manager) => this.#track(request.enqueue(manager)) });
  }

  async run(wait: Wait): Promise<CommandResult> {
    const jobResult = await firstValue(merge(this.job.results(), this.#renewReference()), wait);
    // Even if the job was lost, the unit may be there. If it is not, its load state says so.
    const status = await firstValue(merge(this.#finalStatus(), this.#renewReference()), wait);
    this.#isFinished = true;
    await this.close();
    if (status.LoadState === 'not-found') throw new JobError(this.name, 'lost');
    // If one of the unit's conditions is not met, its job is done and the command has not run.
    if (status.ExecMainCode === 0) throw new JobError(this.name, jobResult === 'done' ? 'skipped' : jobResult);
    return resultOf(status);
  }

  /** Stops the unit unless it has ended, and lets systemd unload it. */
  async close(): Promise<void> {
    await this.#cleanup?.run();
  }

  #track(creating: Promise<string>): Promise<string> {
    const created = creating.then(() => (this.#refOwnerName = this.#bus.uniqueName));
    // If creating fails, a unit of that name is somebody else's. Once our unit exists, `StopUnit` must be sent
    // synchronously, because a bus that is closing does not wait.
    this.#cleanup?.cancel();
    this.#cleanup = addCleanup(this.#bus, () =>
      this.#refOwnerName ? this.#release() : created.then(() => this.#release()),
    );
    return created.then(() => creating);
  }

  #release(): Promise<unknown> {
    const manager = this.#bus.proxy(Manager).$with({ timeout: Infinity, interactiveAuth: this.#interactiveAuth });
    const warn = (error: unknown): void => {
      if (!(error instanceof ConnectionClosedError)) reporter(`${this.name} could not be stopped`, undefined)(error);
    };
    const stopping = this.#isFinished || manager.StopUnit(this.name, 'replace').catch(warn);
    return Promise.all([stopping, manager.UnrefUnit(this.name)]);
  }

  #renewReference(): Observable<never> {
    const renew = async (owner: string): Promise<void> => {
      if (this.#refOwnerName === undefined || this.#refOwnerName === this.#bus.uniqueName) return;
      this.#refOwnerName = this.#bus.uniqueName;
      // Without the reference the command still runs, but its result may be lost.
      const unit = this.#bus.proxy(Unit, { destination: owner, path: pathOf(this.name) });
      await unit.Ref().catch(() => undefined);
    };
    return followManager(this.#bus, (owner) => fromAsync(() => renew(owner))).pipe(ignoreElements());
  }

  /** A unit can look ended for a moment before systemd restarts it, so each such state is confirmed by a read. */
  #finalStatus(): Observable<Status> {
    return unitState(this.#bus, this.name).pipe(
      filter(({ active }) => active === 'unknown' || hasEnded(active)),
      switchMap(({ active }) => {
        if (active === 'unknown') throw new JobError(this.name, 'lost');
        return fromAsync((wait) => this.#readStatus(wait));
      }),
      filter(({ ActiveState, Job: [id] }) => hasEnded(ActiveState) && id === 0),
    );
  }

  async #readStatus(wait: Wait): Promise<Status> {
    const all = await askManager(this.#bus, wait, ({ $destination: destination }) =>
      this.#bus
        .proxy(Properties, { destination, path: pathOf(this.name) })
        .$with(wait)
        .GetAll(''),
    );
    return unwrap(all) as unknown as Status;
  }
}

/**
 * Runs a command as a transient service and waits for its end, as `systemd-run --wait` does. It resolves whether the
 * command succeeds or fails, and leaves no unit behind. An abort, a timeout or closing the bus stops the command.
 *
 * If the command never ran, it rejects with `JobError`, whose `result` is `'skipped'` if one of the unit's conditions
 * was not met. systemd counts SIGTERM and SIGINT as a success.
 *
 * @example
 * const { exitCode } = await runCommand(bus, { command: ['tar', 'cf', archive, folder], properties: { MemoryMax: 2 ** 30 } });
 */
export async function runCommand(bus: Bus, options: TransientOptions): Promise<CommandResult> {
  checkOptions(options, TRANSIENT_CHECKS, 'runCommand');
  const { CollectMode = 'inactive-or-failed', RemainAfterExit } = options.properties ?? {};
  if (unwrap(RemainAfterExit) === true)
    throw new MarshalError('properties: with RemainAfterExit the unit would never end, so use runTransient');
  const properties = { ...options.properties, CollectMode, AddRef: new Variant('b', true) };
  const unit = new CommandUnit(bus, transientJob({ ...options, properties }), options.interactiveAuth);
  const describeTimeout = (): string =>
    `the command of ${unit.name} did not end in time, and is stopped if it has started`;
  try {
    return await waitFor(MANAGER, options, (wait) => unit.run(wait), describeTimeout);
  } finally {
    void unit.close();
  }
}
