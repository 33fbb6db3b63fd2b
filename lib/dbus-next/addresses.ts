import { existsSync, readFileSync } from 'node:fs';

/** For each transport, the keys of which an address needs at least one. */
const REQUIRED_KEYS = new Map([
  ['unix', ['path', 'abstract']],
  ['tcp', ['port']],
  ['nonce-tcp', ['port']],
  ['unixexec', ['path']],
  ['launchd', ['env']],
]);

/** The address that `dbus-launch` saved for this display. */
function addressOfDisplay(): string | undefined {
  const { DISPLAY = '', HOME = '' } = process.env;
  try {
    const machine = readFileSync('/var/lib/dbus/machine-id', 'utf8').trim();
    const display = /:(\d+)[^:]*$/.exec(DISPLAY)?.[1] ?? '';
    const saved = readFileSync(`${HOME}/.dbus/session-bus/${machine}-${display}`, 'utf8');
    return /^\s*DBUS_SESSION_BUS_ADDRESS=['"]?([^'"\n]+)/m.exec(saved)?.[1];
  } catch {
    return undefined;
  }
}

/** Throws if there is no address, because programs catch that to run without a bus. */
export function sessionAddress(): string {
  const { DBUS_SESSION_BUS_ADDRESS: given, XDG_RUNTIME_DIR: folder } = process.env;
  const found = given ? given : addressOfDisplay();
  if (found !== undefined) return found;
  if (folder && existsSync(`${folder}/bus`)) return `unix:path=${encodeURIComponent(folder)}/bus`;
  throw new Error('could not get a dbus address: set DBUS_SESSION_BUS_ADDRESS, or run in a login session');
}

export function systemAddress(): string {
  return process.env.DBUS_SYSTEM_BUS_ADDRESS || 'unix:path=/var/run/dbus/system_bus_socket';
}

/** Converts one address for dbus-rx, or returns the reason why it cannot be used. */
function convert(address: string): string | Error {
  const [, name = address, rest = ''] = /^([^:]*):(.*)$/s.exec(address) ?? [];
  const transport = name.toLowerCase();
  const keys = REQUIRED_KEYS.get(transport);
  if (keys === undefined) return new Error(`unknown address type:${name}`);
  // dbus-next also takes `socket=` for a path. It ignores the GUID, so it connects to a bus that was restarted.
  const pairs = rest
    .split(',')
    .map((pair) => pair.replace(/^socket=/, 'path='))
    .filter((pair) => !pair.startsWith('guid='));
  const isComplete = pairs.some((pair) => keys.includes(/^(\w+)=./s.exec(pair)?.[1] ?? ''));
  if (isComplete) return `${transport}:${pairs.join(',')}`;
  return new Error(`not enough parameters for '${transport}' connection: it needs '${keys.join("' or '")}'`);
}

/**
 * Returns the addresses of a list that can be tried. Throws if there is none, as for the `disabled:` that Chromium and
 * Electron set.
 */
export function usableAddresses(list: string): string {
  const converted = list.split(';').map(convert);
  const usable = converted.filter((address) => typeof address === 'string');
  if (usable.length === 0) throw converted[0] as Error;
  return usable.join(';');
}

/**
 * Whether dbus-next always tries one of these usable addresses. For the others it throws at once, or does so without its
 * native module, so a program need not listen for `'error'`.
 */
export function isTriedByDbusNext(list: string): boolean {
  return /(?:^|;)(?:tcp:|unixexec:|unix:(?:[^;]*,)?path=)/.test(list);
}
