import { checkAbortSignal, onAbort } from './base/abort.js';
import { checkChoice, checkKeys } from './base/options.js';
import { show } from './base/show.js';
import { checkTimeout } from './base/timeout.js';
import { Bus, sessionBus, starterBus, systemBus } from './bus.js';
import { MarshalError } from './errors.js';
import { RunningService, type ServiceContext } from './running-service.js';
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
  /**
   * The most milliseconds that a shutdown waits for running handlers. The default is 60,000.
   *
   * A handler that is still running then is abandoned: its caller gets `NoReply`, and the process gets a
   * `DBusServiceWarning`. If the stop comes during the set-up, the set-up has this long to finish, so that the call
   * that started the process is answered.
   */
  readonly drain?: number | undefined;
}

/**
 * Runs a service: connects, calls `setUp`, and then takes the name. On SIGTERM, SIGINT, `signal` or `idleExit`, it
 * releases the name, answers the calls that the bus had already routed here, closes the bus and resolves. It rejects
 * if the name cannot be taken, or if the name or the bus is lost.
 *
 * The old process and the next can overlap while the old one finishes its calls. A call to the old process's unique
 * name gets `ServiceUnknown`. A second SIGTERM or SIGINT does not cut the shutdown short, because systemd sends SIGTERM
 * whenever a service releases its name. To stop from a handler, abort the `signal` that you passed; `bus.close()` also
 * ends the service, but can lose calls.
 *
 * It rejects with `NameTakenError` if another process has the name or takes it later, with a `DBusError` if the bus's
 * policy refuses the name, with `ConnectionClosedError` if the bus is lost even with `reconnect`, and with whatever
 * `setUp` throws.
 *
 * A program that does without this function can await `bus.releaseName(name)` before `bus.close({ drain })`, to lose no
 * call.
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
    const connected = bus instanceof Bus ? bus : await CONNECTORS[bus]();
    await new RunningService(connected, settings, stop).run(setUp);
  } finally {
    process.off('SIGTERM', requestStop).off('SIGINT', requestStop);
    stopListening?.();
  }
}
