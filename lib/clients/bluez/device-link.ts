import { checkAbortSignal } from '../../base/abort.js';
import { defer, first, type Observable, ReplaySubject, Subscription, switchMap, takeUntil } from '../../base/rx.js';
import { type Bus, ConnectionClosedError, DBusError, type ObjectEvent, type ProxyOf } from '../../index.js';
import { Groups } from './groups.js';
import { Device, type DeviceState, ROOT } from './interfaces.js';

/** Milliseconds. BlueZ waits up to two seconds for a device's profiles before it disconnects. */
const DISCONNECT_TIMEOUT = 5000;

const links = new Groups<DeviceLink>();

/** Whether `Connect` failed only because another attempt has connected the device, or is connecting it. */
function isUnderWay(error: unknown): boolean {
  if (!(error instanceof DBusError)) return false;
  return /\.(AlreadyConnected|InProgress)$/.test(error.errorName) || error.message.includes('already in progress');
}

/** One `connectDevice`'s use of a device, until the device disconnects or this is closed. The last to close disconnects. */
export class DeviceLink {
  readonly proxy: ProxyOf<typeof Device>;
  /** The unique name of the bluetoothd that has the connection. */
  readonly owner: string;
  readonly #bus: Bus;
  readonly #key: string;
  readonly #states = new ReplaySubject<DeviceState>(1);
  /** Emits when the link is closed, and errors when the device disconnects. */
  readonly #end = new ReplaySubject<void>(1);
  readonly #abortOnEnd = new AbortController();
  readonly #cleanup = new Subscription();
  #wasConnected = false;
  #isDown = false;
  #closing: Promise<void> | undefined;

  constructor(bus: Bus, owner: string, path: string) {
    this.proxy = bus.proxy(Device, { destination: owner, path });
    this.owner = owner;
    this.#bus = bus;
    this.#key = `${owner} ${path}`;
    this.#cleanup.add(links.join(bus, this.#key, this));
    this.#cleanup.add(
      bus.managedObjects({ ...ROOT, destination: owner }, Device).subscribe({
        next: (event) => this.#onEvent(event),
        error: (error: unknown) => this.#fail(error),
        complete: () => this.#complete(new ConnectionClosedError('the connection was closed')),
      }),
    );
  }

  /** The device's properties now, then at each change. */
  get states(): Observable<DeviceState> {
    return this.during(this.#states);
  }

  /** Ends `source` with the link: it completes on closing, and errors on a drop. */
  during<T>(source: Observable<T>): Observable<T> {
    return source.pipe(takeUntil(this.#end));
  }

  /** If the link has ended, throws the reason. */
  check(): void {
    checkAbortSignal(this.#abortOnEnd.signal);
  }

  /** Connects, and emits once the services are resolved. */
  connect(): Observable<unknown> {
    const connect = (): Promise<void> =>
      this.proxy
        .$with({ timeout: Infinity, signal: this.#abortOnEnd.signal })
        .Connect()
        .catch((error: unknown) => {
          if (!isUnderWay(error)) throw error;
        });
    return this.during(
      this.#states.pipe(
        first(),
        switchMap(() => defer(connect)),
        switchMap(() => this.#states),
        first(({ Connected, ServicesResolved }) => Connected && ServicesResolved),
      ),
    );
  }

  close(): Promise<void> {
    return (this.#closing ??= this.#disconnect());
  }

  async #disconnect(): Promise<void> {
    this.#complete(this.#notConnected('has been closed'));
    if (this.#isDown || links.members(this.#bus, this.#key).length > 0) return;
    // This also cancels a pending `Connect`. It fails only if the device, bluetoothd or the bus has gone.
    await this.proxy
      .$with({ timeout: DISCONNECT_TIMEOUT })
      .Disconnect()
      .catch(() => undefined);
  }

  #onEvent(event: ObjectEvent<DeviceState>): void {
    const path = this.proxy.$path;
    if (event.type !== 'snapshot' && event.path !== path) return;
    const state = event.current.get(path);
    if (state === undefined) return this.#fail(this.#notConnected('is gone, or bluetoothd is'));
    // BlueZ merges changes that are close together, so a short connection may show only as its end.
    this.#wasConnected ||= state.Connected || (event.type === 'changed' && event.changed.includes('Connected'));
    this.#isDown = this.#wasConnected && !state.Connected;
    if (this.#isDown) this.#fail(this.#notConnected('has disconnected'));
    else this.#states.next(state);
  }

  #notConnected(why: string): DBusError {
    return new DBusError('org.bluez.Error.NotConnected', `the device ${this.proxy.$path} ${why}`);
  }

  #fail(error: unknown): void {
    if (this.#markEnded(error)) this.#end.error(error);
  }

  #complete(reason: Error): void {
    if (this.#markEnded(reason)) this.#end.next();
  }

  /** Returns whether the link had lasted until now. */
  #markEnded(reason: unknown): boolean {
    if (this.#abortOnEnd.signal.aborted) return false;
    this.#abortOnEnd.abort(reason);
    this.#cleanup.unsubscribe();
    return true;
  }
}
