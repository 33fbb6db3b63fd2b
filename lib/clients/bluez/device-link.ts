import { checkAbortSignal } from '../../base/abort.js';
import { type Observable, ReplaySubject, Subscription, takeUntil } from '../../base/rx.js';
import { type Bus, ConnectionClosedError, DBusError, type ObjectEvent, type ProxyOf } from '../../index.js';
import { fromAsync } from '../shared/observables.js';
import { firstValue, type Wait } from '../shared/wait.js';
import { Groups } from './groups.js';
import { Device, type DeviceState, ROOT } from './interfaces.js';

/** Milliseconds. BlueZ waits up to two seconds for a device's profiles before it disconnects. */
const DISCONNECT_TIMEOUT = 10_000;

const links = new Groups<DeviceLink>();

/** The calls of `Disconnect` that are in progress in this process, by the key of their device. */
const disconnections = new Map<string, Promise<unknown>>();

/** One `connectDevice`'s use of a device, until the device disconnects or this is closed. The last to close disconnects. */
export class DeviceLink {
  readonly proxy: ProxyOf<typeof Device>;
  /** The unique name of the bluetoothd that has the connection. */
  readonly owner: string;
  /** Whether the device is connected, as far as bluetoothd has announced. */
  isUp = false;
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

  /** Waits until no earlier link is disconnecting the device, since the new link would get that dying connection. */
  static async open(bus: Bus, owner: string, path: string, { signal }: Wait): Promise<DeviceLink> {
    while (disconnections.has(`${owner} ${path}`)) await disconnections.get(`${owner} ${path}`);
    checkAbortSignal(signal);
    return new DeviceLink(bus, owner, path);
  }

  private constructor(bus: Bus, owner: string, path: string) {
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

  /** Runs `work`, unless the link ends first. It then rejects with the reason for that end. */
  async run<T>(wait: Wait, work: (wait: Wait) => Promise<T>): Promise<T> {
    try {
      return await firstValue(this.during(fromAsync(work)), wait);
    } catch (error) {
      this.check();
      throw error;
    }
  }

  close(): Promise<void> {
    return (this.#closing ??= this.#disconnect());
  }

  async #disconnect(): Promise<void> {
    this.#complete(this.#notConnected('has been closed'));
    if (this.#isDown || links.members(this.#bus, this.#key).length > 0) return;
    // This also cancels a pending `Connect`. It fails only if the device, bluetoothd or the bus has gone.
    const disconnecting = this.proxy
      .$with({ timeout: DISCONNECT_TIMEOUT })
      .Disconnect()
      .catch(() => undefined)
      .then(() => disconnections.delete(this.#key));
    disconnections.set(this.#key, disconnecting);
    await disconnecting;
  }

  #onEvent(event: ObjectEvent<DeviceState>): void {
    const path = this.proxy.$path;
    if (event.type !== 'snapshot' && event.path !== path) return;
    const state = event.current.get(path);
    if (state === undefined) return this.#fail(this.#notConnected('is gone, or bluetoothd is'));
    // bluetoothd does not always announce `Connected`, but only a connected device has resolved services.
    this.isUp = state.Connected || state.ServicesResolved;
    // BlueZ merges changes that are close together, so a short connection may show only as its end.
    this.#wasConnected ||= this.isUp || (event.type === 'changed' && event.changed.includes('Connected'));
    this.#isDown = this.#wasConnected && !this.isUp;
    if (this.#isDown) this.#fail(this.#notConnected('has disconnected'));
    else this.#states.next(state.Connected === this.isUp ? state : { ...state, Connected: true });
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
