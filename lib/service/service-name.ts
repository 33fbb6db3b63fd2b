import { userInfo } from 'node:os';
import { isStandardError } from '../base/standard-errors.js';
import { busCall, NO_OPTIONS } from '../calls/call.js';
import { promiseCall } from '../calls/promise-call.js';
import type { Handle } from '../connection/handle.js';
import { DBusError, NameTakenError } from '../errors.js';

/** Requests the name of a `runService`. If that fails, the error says what to do. */
export async function requestServiceName(handle: Handle, name: string): Promise<void> {
  try {
    await handle.connection.names.request(handle, name, {});
  } catch (cause) {
    if (cause instanceof NameTakenError) {
      const advice = 'stop that instance of the service first, or choose another name';
      throw new NameTakenError(`${name} is taken by ${await describeOwner(handle, name)}; ${advice}`);
    }
    if (!(cause instanceof DBusError) || !isStandardError(cause, 'AccessDenied')) throw cause;
    const user = userName();
    const advice = `install the policy that "dbus-rx service-files ${name} --system --run-as ${/^\d/.test(user) ? 'USER' : user} \u2026" writes`;
    const message = `the bus's policy does not let the user ${user} own ${name}; ${advice}`;
    throw new DBusError(cause.errorName, message, { cause, sender: cause.sender });
  }
}

function describeOwner(handle: Handle, name: string): Promise<string> {
  const call = busCall('GetConnectionUnixProcessID', [name], 'u');
  const described = promiseCall(handle, call, NO_OPTIONS, ({ body }) => `process ${body[0] as number}`);
  return described.then(String, () => 'another connection');
}

function userName(): string {
  try {
    return userInfo().username;
  } catch {
    // The user has no entry in the password file, as in many containers.
    return String(process.getuid?.());
  }
}
