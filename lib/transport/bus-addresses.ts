import { join } from 'node:path';
import { ConnectError } from '../errors.js';
import { escapeValue } from './address.js';

type Environment = Readonly<Record<string, string | undefined>>;

export function sessionBusAddress(env: Environment = process.env, platform: string = process.platform): string {
  const given = env.DBUS_SESSION_BUS_ADDRESS;
  // The specification says to treat "autolaunch:" like an unset variable.
  if (given && !/^autolaunch:[^;]*;?$/.test(given)) return given;
  if (env.XDG_RUNTIME_DIR) return `unix:path=${escapeValue(join(env.XDG_RUNTIME_DIR, 'bus'))}`;
  if (platform === 'darwin') return 'launchd:env=DBUS_LAUNCHD_SESSION_BUS_SOCKET';
  throw new ConnectError(
    'cannot find a session bus, because neither DBUS_SESSION_BUS_ADDRESS nor XDG_RUNTIME_DIR is set; ' +
      'run in a login session, or start a bus for the program with "dbus-run-session -- node app.js"',
  );
}

export function systemBusAddress(env: Environment = process.env): string {
  return env.DBUS_SYSTEM_BUS_ADDRESS || 'unix:path=/var/run/dbus/system_bus_socket';
}

/** Whether a bus started this process, or one of its ancestors. It is false under systemd, which sets neither variable. */
export function isStartedByBus(env: Environment = process.env): boolean {
  return Boolean(env.DBUS_STARTER_ADDRESS || env.DBUS_STARTER_BUS_TYPE);
}

export function starterBusOf(env: Environment = process.env): { address: string; isSystem: boolean } {
  const type = env.DBUS_STARTER_BUS_TYPE;
  const isSystem = type === 'system';
  if (env.DBUS_STARTER_ADDRESS) return { address: env.DBUS_STARTER_ADDRESS, isSystem };
  if (isSystem) return { address: systemBusAddress(env), isSystem };
  if (type === 'session') return { address: sessionBusAddress(env), isSystem };
  throw new ConnectError(
    'cannot find the bus that started this process, because DBUS_STARTER_ADDRESS is not set, and ' +
      'DBUS_STARTER_BUS_TYPE is neither "system" nor "session"; systemd sets neither, so use systemBus or sessionBus',
  );
}
