import { checkAbortSignal, onAbort } from './base/abort.js';
import { createDeferred } from './base/deferred.js';
import { checkChoice, checkKeys } from './base/options.js';
import { Subscription } from './base/rx.js';
import { show } from './base/show.js';
import { checkTimeout } from './base/timeout.js';
import { Timer } from './base/timers.js';
import { Bus, sessionBus, starterBus, systemBus } from './bus.js';
import type { SocketState } from './connection/socket-state.js';
import { ConnectionClosedError, MarshalError, NameTakenError } from './errors.js';
import { Activity } from './service/activity.js';
import { requestServiceName } from './service/service-name.js';
import { Service } from './service/service.js';
import { isStartedByBus } from './transport/bus-addresses.js';
import { checkName, WELL_KNOWN_BUS_NAME } from './wire/names.js';

/** Below the 90 seconds after which systemd kills a service that it has asked to stop. */
const DEFAULT_DRAIN = 60_000;

const CONNECTORS = { system: systemBus, session: sessionBus, starter: starterBus };

/** The options of {@link runService}. */
export interface ServiceOptions {
  /** The well-known name to own, such as `org.example.Backup`. */
  readonly name: string;
  /**
   * The bus to serve on. The default is the bus that started this process, or else the session bus. For connection
   * options such as `unixFds`, connect yourself and pass the `Bus`, which `runService` then closes.
   */
  readonly bus?: 'system' | 'session' | 'starter' | Bus | undefined;
  /** Shuts down after this many milliseconds with no call and no `keepAlive`. The default is `Infinity`. */
  readonly idleExit?: number | undefined;
  /** Shuts down when it aborts, as SIGTERM does. `runService` then resolves. */
  readonly signal?: AbortSignal | undefined;
  /** The most milliseconds that a shutdown waits for running handlers. The default is 60,000. */
  readonly drain?: number | undefined;
}

/** The argument of the set-up function of {@link runService}. */
export interface ServiceContext {
  /** The connection to export objects on. */
  readonly bus: Bus;
  /** Prevents `idleExit` until the result is closed. Use it for work that goes on after a handler has returned. */
  readonly keepAlive: () => KeepAlive;
}

/** Keeps a service from counting as idle, until it is closed or disposed of. */
export interface KeepAlive extends Disposable {
  /** Ends it. Closing twice is harmless. */
  close(): void;
}

/**
 * Runs a service: connects, calls `setUp`, and then takes the name. On SIGTERM, SIGINT, `signal` or `idleExit`, it
 * releases the name, answers the calls that the bus had already routed here, closes the bus and resolves. It rejects
 * if the name cannot be taken, or if the name or the bus is lost.
 *
 * @example
 * await runService({ name: 'org.example.Calc', idleExit: 30_000 }, ({ bus }) => {
 *   bus.export('/org/example/Calc', Calc, { methods: { Add: (a, b) => a + b } });
 * });
 */
export async function runService(options: ServiceOptions, setUp: (context: ServiceContext) => unknown): Promise<void> {
  checkKeys(options, ['name', 'bus', 'idleExit', 'signal', 'drain'], 'service options');
  const { bus = isStartedByBus() ? 'starter' : 'session', signal } = options;
  const settings = {
    name: checkName(options.name, WELL_KNOWN_BUS_NAME, 'name'),
    idleExit: checkTimeout(options.idleExit ?? Infinity, 'idleExit'),
    drain: checkTimeout(options.drain ?? DEFAULT_DRAIN, 'drain'),
  };
  if (!(bus instanceof Bus)) checkChoice(bus, Object.keys(CONNECTORS), 'bus');
  if (typeof setUp !== 'function') throw new MarshalError(`expected a set-up function, got ${show(setUp)}`);
  if (signal?.aborted === true) return bus instanceof Bus ? bus.close() : undefined;
  checkAbortSignal(signal);

  const stop = new AbortController();
  const requestStop = (): void => stop.abort();
  // The listeners stay during the shutdown, because systemd sends SIGTERM as soon as a service releases its name.
  process.on('SIGTERM', requestStop).on('SIGINT', requestStop);
  const stopListening = signal && onAbort(signal, requestStop);
  try {
    const connected = bus instanceof Bus ? bus : await CONNECTORS[bus]({ signal: stop.signal });
    await new RunningService(connected, settings, stop.signal).run(setUp);
  } catch (error) {
    if (!stop.signal.aborted || error !== stop.signal.reason) throw error;
  } finally {
    process.off('SIGTERM', requestStop).off('SIGINT', requestStop);
    stopListening?.();
  }
}

interface Settings {
  readonly name: string;
  readonly idleExit: number;
  readonly drain: number;
}

/** One service, from its connection to its shutdown. */
class RunningService {
  readonly #bus: Bus;
  readonly #settings: Settings;
  readonly #activity = new Activity();
  readonly #cleanup = new Subscription(() => this.#activity.stopWaiting());
  /** Resolves when the service is asked to stop. */
  readonly #stopRequested = createDeferred();
  /** Resolves if the program closes the bus itself, and rejects if the bus or the name is lost. */
  readonly #ended = createDeferred();

  constructor(bus: Bus, settings: Settings, stop: AbortSignal) {
    this.#bus = bus;
    this.#settings = settings;
    const { connection, lifetime } = Bus.handleOf(bus);
    if (stop.aborted) this.#stopRequested.resolve();
    this.#cleanup.add(onAbort(stop, () => this.#stopRequested.resolve()));
    this.#cleanup.add(Service.of(connection).observeCalls((call) => call.onAnswered(this.#activity.begin())));
    this.#cleanup.add(lifetime.subscribe({ complete: () => this.#ended.resolve(), error: this.#ended.reject }));
    this.#cleanup.add(
      connection.readySocket.follow((socketState) => {
        if (socketState === undefined) this.#ended.reject(new ConnectionClosedError('the connection was lost'));
        return undefined;
      }),
    );
  }

  async run(setUp: (context: ServiceContext) => unknown): Promise<void> {
    const bus = this.#bus;
    const { currentSocket } = Bus.handleOf(bus).connection;
    let lastSocket: SocketState | undefined;
    try {
      await Promise.race([this.#ended.promise, this.#serve(setUp)]);
    } finally {
      this.#cleanup.unsubscribe();
      lastSocket = currentSocket.value;
      await bus.close({ drain: this.#settings.drain });
    }
    // The bus may also be lost during the drain.
    const makeError = lastSocket?.lifetime.makeError;
    if (makeError !== undefined) throw makeError();
  }

  /** Resolves when the bus routes no more calls here by the service's name. */
  async #serve(setUp: (context: ServiceContext) => unknown): Promise<void> {
    const bus = this.#bus;
    const { name, idleExit } = this.#settings;
    const stopped = this.#stopRequested.promise.then(() => 'stopped' as const);
    const keepAlive = (): KeepAlive => {
      const close = this.#activity.begin();
      return { close, [Symbol.dispose]: close };
    };
    const ready = Promise.resolve(setUp({ bus, keepAlive })).then(() => 'ready' as const);
    if ((await Promise.race([stopped, ready])) === 'stopped') return;

    await requestServiceName(Bus.handleOf(bus), name);
    const ownerWatch = this.#watchOwner();
    const reason = await Promise.race([stopped, this.#activity.whenIdleFor(idleExit)]);
    ownerWatch.unsubscribe();
    // The bus keeps messages in order, so every call that it routed here by this name arrives before this reply.
    await bus.releaseName(name);
    if (reason !== 'stopped') await this.#waitForLastWork();
  }

  #watchOwner(): Subscription {
    const { name } = this.#settings;
    const next = (owner: string | undefined): void => {
      if (owner === this.#bus.uniqueName) return;
      const cause = owner === undefined ? 'other code in this program has released it' : `${owner} has replaced us`;
      this.#ended.reject(new NameTakenError(`${name} was lost, because ${cause}`));
    };
    const subscription = this.#bus.watchName(name).subscribe({ next, error: this.#ended.reject });
    this.#cleanup.add(subscription);
    return subscription;
  }

  /** A call that arrived just as the service became idle may have started work. A request to stop limits this wait. */
  async #waitForLastWork(): Promise<void> {
    const timedOut = createDeferred();
    void this.#stopRequested.promise.then(() => {
      const timer = new Timer(this.#settings.drain, () => timedOut.resolve());
      this.#cleanup.add(() => timer.cancel());
    });
    await Promise.race([this.#activity.whenIdleFor(0), timedOut.promise]);
    await this.#bus.close();
  }
}
