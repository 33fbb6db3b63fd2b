// Reading and writing a characteristic or a descriptor of a connected device.
import { isUint8Array } from 'node:util/types';
import { checkOptions, is } from '../../base/checks.js';
import { Semaphore } from '../../base/semaphore.js';
import { isUnknownMember } from '../../base/service-errors.js';
import { hasErrorName } from '../../base/standard-errors.js';
import { DBusError, type Input, type ProxyOf, type Value } from '../../index.js';
import { afterBackoff, afterDelay } from '../shared/observables.js';
import { firstValue, type Wait, WAIT_CHECKS, waitFor, type WaitOptions } from '../shared/wait.js';
import { BLUETOOTHD } from './bluetoothd.js';
import type { DeviceLink } from './device-link.js';
import type { GattCharacteristic, GattDescriptor } from './gatt-interfaces.js';

/** How to read a characteristic or a descriptor. */
export interface ReadOptions extends WaitOptions {
  /**
   * The position in the value to start at, in bytes. The default is 0.
   *
   * If a value has become shorter since it was last read, bluetoothd 5.66 adds the old end to a read at an offset.
   */
  readonly offset?: number | undefined;
}

/** How to write a characteristic or a descriptor. */
export interface WriteOptions extends ReadOptions {
  /**
   * A `'request'` waits for the device's response, a `'command'` does not, and `'reliable'` is a reliable write. By
   * default BlueZ chooses from the characteristic's flags.
   */
  readonly type?: 'request' | 'command' | 'reliable' | undefined;
}

/** What a characteristic and a descriptor have in common. Reads and writes reach the device in the order of the calls. */
export interface Attribute {
  /** Reads the value from the device. Rejects if the device has disconnected. */
  read(options?: ReadOptions): Promise<Value<'ay'>>;
  /** Writes a value to the device. Rejects if the device has disconnected. */
  write(value: Input<'ay'>, options?: WriteOptions): Promise<void>;
}

type AttributeProxy = ProxyOf<typeof GattCharacteristic> | ProxyOf<typeof GattDescriptor>;

/** Milliseconds by which bluetoothd may announce a disconnection later than it fails what the disconnection cut off. */
const DISCONNECTION_LAG = 1000;

const READ_CHECKS = { offset: is.checkedLater, ...WAIT_CHECKS };
const WRITE_CHECKS = { ...READ_CHECKS, type: is.oneOf(['request', 'command', 'reliable']) };

/** bluetoothd has no error of its own for a request that a disconnection cuts off. */
const mayBeCutOff = (error: unknown): boolean =>
  error instanceof DBusError &&
  /^(Not connected|Operation failed( with ATT error: 0x0e)?|No ATT transport)$/i.test(error.message);

/** Rejects because an attribute's object has gone. A disconnection also removes the objects, and is then the reason. */
export async function rejectAsRemoved(link: DeviceLink, path: string, wait: Wait): Promise<never> {
  await link.run(wait, (options) => firstValue(afterDelay(DISCONNECTION_LAG), options));
  const advice = 'call connectDevice again for the new ones';
  throw new DBusError(
    'org.bluez.Error.DoesNotExist',
    `the device has changed its services, and ${path} is gone; ${advice}`,
  );
}

/** bluetoothd takes one request at a time for an attribute, and refuses another, even that of another program. */
async function callWhenFree<T>(
  link: DeviceLink,
  path: string,
  wait: Wait,
  call: (wait: Wait) => Promise<T>,
): Promise<T> {
  for (let failures = 1; ; failures++) {
    try {
      return await call(wait);
    } catch (error) {
      if (isUnknownMember(error)) return rejectAsRemoved(link, path, wait);
      if (mayBeCutOff(error)) await firstValue(afterDelay(DISCONNECTION_LAG), wait);
      if (!hasErrorName(error, 'org.bluez.Error.InProgress')) throw error;
    }
    await firstValue(afterBackoff(Math.min(failures, 4)), wait);
  }
}

export function attributeOf(link: DeviceLink, proxy: AttributeProxy): Attribute {
  const queue = new Semaphore();
  const request = <T>(options: WaitOptions, call: (wait: Wait) => Promise<T>): Promise<T> => {
    const inTurn = async (wait: Wait): Promise<T> => {
      const done = await new Promise<() => void>((resolve) => queue.run(resolve));
      return callWhenFree(link, proxy.$path, wait, call).finally(done);
    };
    link.check();
    return waitFor(BLUETOOTHD, options, (wait) => link.run(wait, inTurn));
  };
  return {
    async read(options = {}) {
      checkOptions(options, READ_CHECKS, 'read');
      const { offset } = options;
      return request(options, (wait) => proxy.$with(wait).ReadValue({ offset }));
    },
    async write(value, options = {}) {
      checkOptions(options, WRITE_CHECKS, 'write');
      const { offset, type } = options;
      // The write may have to wait, and meanwhile the program may reuse its buffer.
      const copy = isUint8Array(value) ? Buffer.from(value) : Array.isArray(value) ? value.slice() : value;
      await request(options, (wait) => proxy.$with(wait).WriteValue(copy, { offset, type }));
    },
  };
}
