import { onAbort } from './base/abort.js';
import { checkValue, is } from './base/checks.js';
import { createDeferred } from './base/deferred.js';
import { Subscription } from './base/rx.js';
import { Timer } from './base/timers.js';
import { Bus } from './bus.js';
import { ConnectionClosedError, isError, NameTakenError } from './errors.js';
import { Activity } from './service/activity.js';
import { requestServiceName } from './service/service-name.js';
import { Service } from './service/service.js';

/** The argument of the set-up function of `runService`. */
export interface ServiceContext {
  /** The connection to export objects on. */
  readonly bus: Bus;
  /**
   * Prevents `idleExit` until the result is closed. Use it for work that goes on after a handler has returned.
   *
   * It does not delay a shutdown by SIGTERM. If a handler calls it after the idle exit has begun, the name is still
   * released, and the process runs until that work ends. Under systemd, SIGTERM then follows at once, so `signal`
   * aborts and `runService` waits for `drain` at most.
   */
  readonly keepAlive: () => KeepAlive;
  /** Aborts when the service is asked to stop, or has ended. Pass it to work that would keep the process from exiting. */
  readonly signal: AbortSignal;
  /**
   * Registers cleanup, such as closing a database, that `runService` awaits after it has closed the bus. The latest
   * cleanup runs first. Unlike code after `runService`, it cannot be cut short by SIGTERM.
   */
  readonly afterClose: (cleanup: () => unknown) => void;
}

/** Keeps a service from counting as idle, until it is closed or disposed of. */
export interface KeepAlive extends Disposable {
  /** Lets the service become idle again. Closing twice is harmless. */
  close(): void;
}

interface Settings {
  readonly name: string;
  readonly idleExit: number;
  readonly drain: number;
}

type SetUp = (context: ServiceContext) => unknown;

/** One `runService`, from its connection to its shutdown. */
export class RunningService {
  readonly #bus: Bus;
  readonly #settings: Settings;
  readonly #stop: AbortController;
  readonly #activity = new Activity();
  readonly #listeners = new Subscription(() => this.#activity.stopWaiting());
  readonly #afterClose: (() => unknown)[] = [];
  readonly #stopRequested = createDeferred();
  /** Resolves `drain` milliseconds after the request to stop. */
  readonly #stopOverdue = createDeferred();
  /** Resolves if the program closes the bus itself, and rejects if the bus or the name is lost. */
  readonly #ended = createDeferred();
  #unansweredCalls = 0;

  constructor(bus: Bus, settings: Settings, stop: AbortController) {
    this.#bus = bus;
    this.#settings = settings;
    this.#stop = stop;
    const { connection, lifetime } = Bus.handleOf(bus);
    if (stop.signal.aborted) this.#onStop();
    this.#listeners.add(onAbort(stop.signal, () => this.#onStop()));
    this.#listeners.add(Service.of(connection).observeCalls((call) => call.onAnswered(this.#beginCall())));
    this.#listeners.add(lifetime.subscribe({ complete: () => this.#ended.resolve(), error: this.#ended.reject }));
    this.#listeners.add(
      connection.readySocket.follow((socketState) => {
        if (socketState === undefined) this.#ended.reject(new ConnectionClosedError('the connection was lost'));
        return undefined;
      }),
    );
  }

  async run(setUp: SetUp): Promise<void> {
    const errors: unknown[] = [];

    const attempt = async (step: () => unknown): Promise<void> => {
      try {
        await step();
      } catch (error) {
        errors.push(error);
      }
    };
    await attempt(() => Promise.race([this.#ended.promise, this.#serve(setUp)]));
    await attempt(() => this.#close());
    this.#stop.abort();
    for (const cleanup of this.#afterClose.reverse()) await attempt(cleanup);
    if (errors.length > 0) throw errors[0];
  }

  /** Runs the set-up, owns the name until a stop or the idle exit, and releases it. */
  async #serve(setUp: SetUp): Promise<void> {
    const bus = this.#bus;
    const { name, idleExit } = this.#settings;
    // A stop does not skip the next steps, because the call that started this process is waiting for the name.
    if ((await Promise.race([this.#setUp(setUp), this.#stopOverdue.promise])) !== true) return;
    await requestServiceName(Bus.handleOf(bus), name);
    const ownerWatch = this.#watchOwner();
    await Promise.race([this.#stopRequested.promise, this.#activity.whenIdleFor(idleExit)]);
    const isIdleExit = !this.#stop.signal.aborted;
    ownerWatch.unsubscribe();
    // The bus keeps messages in order, so every call that it routed here by these names arrives before these replies.
    await Promise.all(Array.from(new Set([name, ...bus.names]), (each) => bus.releaseName(each)));
    if (!isIdleExit) return;
    // A call that arrived just as the service became idle may have started work. If a stop arrives meanwhile, this wait
    // counts as the drain, so the bus is closed without another.
    await Promise.race([this.#activity.whenIdleFor(0), this.#stopOverdue.promise]);
    await this.#close(0);
  }

  /** Resolves with whether the set-up has finished, and was not aborted by its `signal`. */
  async #setUp(setUp: SetUp): Promise<boolean> {
    const { signal } = this.#stop;
    const keepAlive = (): KeepAlive => {
      const close = this.#activity.begin();
      return { close, [Symbol.dispose]: close };
    };
    const afterClose = (cleanup: () => unknown): void =>
      void this.#afterClose.push(checkValue(cleanup, is.function, 'afterClose'));
    try {
      await setUp({ bus: this.#bus, keepAlive, signal, afterClose });
      return true;
    } catch (error) {
      if (signal.aborted && isError(error) && error.name === 'AbortError') return false;
      throw error;
    }
  }

  /** Closes the bus. It rejects if the bus is lost during the drain. */
  async #close(drain = this.#settings.drain): Promise<void> {
    const socketState = Bus.handleOf(this.#bus).connection.currentSocket.value;
    const warn = (): void => {
      const text = `${this.#settings.name} has waited for its drain, and closes with unanswered calls: ${this.#unansweredCalls}`;
      if (this.#unansweredCalls > 0) process.emitWarning(text, 'DBusServiceWarning');
    };
    this.#listeners.unsubscribe();
    if (drain === 0) warn();
    const timer = new Timer(drain, warn);
    await this.#bus.close({ drain }).finally(() => timer.cancel());
    if (socketState?.lifetime.makeError !== undefined) throw socketState.lifetime.makeError();
  }

  #onStop(): void {
    this.#stopRequested.resolve();
    const timer = new Timer(this.#settings.drain, () => this.#stopOverdue.resolve());
    this.#listeners.add(() => timer.cancel());
  }

  #beginCall(): () => void {
    const end = this.#activity.begin();
    this.#unansweredCalls++;
    return () => {
      this.#unansweredCalls--;
      end();
    };
  }

  #watchOwner(): Subscription {
    const { name } = this.#settings;
    const next = (owner: string | undefined): void => {
      if (owner === this.#bus.uniqueName) return;
      const cause = owner === undefined ? 'other code in this program has released it' : `${owner} has replaced us`;
      this.#ended.reject(new NameTakenError(`${name} was lost, because ${cause}`));
    };
    const subscription = this.#bus.watchName(name).subscribe({ next, error: this.#ended.reject });
    this.#listeners.add(subscription);
    return subscription;
  }
}
