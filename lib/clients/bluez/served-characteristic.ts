import type { Observable } from 'rxjs';
import { checkOptions, type Checks, is, required } from '../../base/checks.js';
import type { Report } from '../../base/report.js';
import { BehaviorSubject, isObservable, type Subscription } from '../../base/rx.js';
import { Semaphore } from '../../base/semaphore.js';
import { standardError } from '../../base/standard-errors.js';
import { type CallContext, type ImplementationOf, MarshalError } from '../../index.js';
import { AttError } from './att-error.js';
import { type Bytes, checkBytes } from './bytes.js';
import type { GattCharacteristic } from './gatt-interfaces.js';
import { fullUuid, type Uuid } from './uuid.js';

/** Who is reading or writing a characteristic that you serve. */
export interface GattRequest {
  /** The central's address, such as `AA:BB:CC:DD:EE:01`. */
  readonly address: string;
  /** The object path of the central's `Device`. */
  readonly device: string;
  /** The connection's MTU in bytes. A notification holds three bytes fewer. */
  readonly mtu: number;
}

/** A characteristic to serve. It needs at least one of `read`, `write` and `notify`, which decide its flags. */
export interface ServedCharacteristic {
  /** The characteristic's UUID. */
  readonly uuid: Uuid;
  /** Returns the whole value, of at most 512 bytes. For a long read it is called once. */
  readonly read?: ((request: GattRequest) => Bytes | Promise<Bytes>) | undefined;
  /**
   * Receives the whole new value. Writes are handled one at a time, in order.
   *
   * For a write at an offset, the bytes before the offset come from `read`, or else from the last write.
   */
  readonly write?: ((value: Buffer, request: GattRequest) => unknown) | undefined;
  /** Each value is one notification. It is subscribed to only while a central listens. */
  readonly notify?: Observable<Bytes> | undefined;
  /** Requires an encrypted connection, for which the central must pair. */
  readonly encrypted?: boolean | undefined;
  /** Also accepts writes that get no response. bluetoothd then reports no error of `write` to any central. */
  readonly writeWithoutResponse?: boolean | undefined;
}

const CHECKS: Checks<ServedCharacteristic> = {
  uuid: required(is.checkedLater),
  read: is.function,
  write: is.function,
  notify: { expected: 'an Observable', accepts: isObservable },
  encrypted: is.boolean,
  writeWithoutResponse: is.boolean,
};

const MAX_VALUE_SIZE = 512;

/** Checks and copies a characteristic. */
export function checkCharacteristic(
  given: ServedCharacteristic,
  place: string,
): ServedCharacteristic & { uuid: string } {
  checkOptions(given, CHECKS, place);
  const { uuid, read, write, notify, encrypted, writeWithoutResponse } = given;
  if ((read ?? write ?? notify) === undefined) throw new MarshalError(`${place}: expected read, write or notify`);
  return {
    uuid: fullUuid(uuid),
    read: read?.bind(given),
    write: write?.bind(given),
    notify,
    encrypted,
    writeWithoutResponse,
  };
}

function flagsOf({ read, write, notify, encrypted, writeWithoutResponse }: ServedCharacteristic): string[] {
  const given = Object.entries({ read, write, notify }).filter(([, part]) => part !== undefined);
  const flags = given.flatMap(([flag]) => (encrypted ? [flag, `encrypt-${flag}`] : [flag]));
  return write && writeWithoutResponse ? [...flags, 'write-without-response'] : flags;
}

function checkValue(bytes: Bytes, place: string): Buffer {
  const value = checkBytes(bytes, place);
  if (value.length <= MAX_VALUE_SIZE) return value;
  throw new MarshalError(`${place}: a value has at most ${MAX_VALUE_SIZE} bytes, got ${value.length}`);
}

function requestOf({ device = '', mtu = 23 }: { device?: string; mtu?: number }): GattRequest {
  return { address: device.slice(-17).replaceAll('_', ':'), device, mtu };
}

/** Serves one characteristic to one bluetoothd. */
export class CharacteristicServer {
  readonly #characteristic: ServedCharacteristic & { uuid: string };
  readonly #bluetoothd: string;
  readonly #report: Report;
  readonly #notifications = new BehaviorSubject<Buffer>(Buffer.alloc(0));
  /** The value that each central is reading piece by piece, so that the pieces fit together. */
  readonly #longReads = new Map<string, Buffer>();
  readonly #writes = new Semaphore();
  #lastWritten: Buffer = Buffer.alloc(0);
  #notifying: Subscription | undefined;

  constructor(characteristic: ServedCharacteristic & { uuid: string }, bluetoothd: string, report: Report) {
    this.#characteristic = characteristic;
    this.#bluetoothd = bluetoothd;
    this.#report = report;
  }

  implementation(service: string): ImplementationOf<typeof GattCharacteristic> {
    const unsupported = (): never => {
      throw new AttError('not-supported');
    };
    return {
      methods: {
        ReadValue: (options, call) => this.#forBluetoothd(call).#read(options.offset ?? 0, requestOf(options)),
        WriteValue: (value, options, call) =>
          this.#forBluetoothd(call).#write(value, options.offset ?? 0, requestOf(options)),
        StartNotify: (call) => this.#forBluetoothd(call).#startNotifying(),
        StopNotify: (call) => this.#forBluetoothd(call).stopNotifying(),
        Confirm: () => undefined,
        AcquireWrite: unsupported,
        AcquireNotify: unsupported,
      },
      properties: {
        UUID: this.#characteristic.uuid,
        Service: service,
        Flags: flagsOf(this.#characteristic),
        Value: this.#notifications,
      },
    };
  }

  stopNotifying(): void {
    this.#notifying?.unsubscribe();
    this.#notifying = undefined;
  }

  /** bluetoothd enforces the flags, so no other program may call the handlers. */
  #forBluetoothd({ sender }: CallContext): this {
    if (sender === this.#bluetoothd) return this;
    throw standardError('AccessDenied', 'only bluetoothd may use this characteristic');
  }

  async #currentValue(request: GattRequest): Promise<Buffer> {
    const { read, uuid } = this.#characteristic;
    return read ? checkValue(await read(request), `the result of read, of ${uuid}`) : this.#lastWritten;
  }

  async #read(offset: number, request: GattRequest): Promise<Buffer> {
    if (this.#characteristic.read === undefined) throw new AttError('not-permitted');
    const value = (offset > 0 ? this.#longReads.get(request.device) : undefined) ?? (await this.#currentValue(request));
    if (offset > value.length) throw new AttError('invalid-offset');
    // A central asks for more after each response that is full.
    if (value.length - offset >= request.mtu - 1) this.#longReads.set(request.device, value);
    else this.#longReads.delete(request.device);
    return value.subarray(offset);
  }

  /** bluetoothd joins the pieces of a long write. So an offset means that the start of the value is to be kept. */
  async #write(bytes: Buffer, offset: number, request: GattRequest): Promise<void> {
    const { write } = this.#characteristic;
    if (write === undefined) throw new AttError('not-permitted');
    const done = await new Promise<() => void>((resolve) => this.#writes.run(resolve));
    try {
      const start = offset > 0 ? await this.#currentValue(request) : Buffer.alloc(0);
      if (offset > start.length) throw new AttError('invalid-offset');
      const value = Buffer.concat([start.subarray(0, offset), bytes]);
      if (value.length > MAX_VALUE_SIZE) throw new AttError('invalid-length');
      await write(Buffer.from(value), request);
      this.#lastWritten = value;
    } finally {
      done();
    }
  }

  /** bluetoothd calls `StartNotify` for each central, and `StopNotify` only after the last. */
  #startNotifying(): void {
    const { notify, uuid } = this.#characteristic;
    if (this.#notifying?.closed === false) return;
    const next = (bytes: Bytes): void => {
      try {
        this.#notifications.next(checkValue(bytes, `a value of notify, of ${uuid}`));
      } catch (error) {
        this.#report(error);
      }
    };
    this.#notifying = notify?.subscribe({ next, error: this.#report });
  }
}
