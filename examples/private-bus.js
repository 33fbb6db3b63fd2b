import { spawn } from 'node:child_process';
import { once } from 'node:events';

/** Starts a dbus-daemon of our own, so that an example needs no desktop. */
export async function startPrivateBus() {
  const daemon = spawn('dbus-daemon', ['--session', '--nofork', '--print-address'], {
    stdio: ['ignore', 'pipe', 'ignore'],
  });
  await once(daemon, 'spawn');
  for await (const line of daemon.stdout) return { address: String(line).trim(), stop: () => daemon.kill() };
  throw new Error('dbus-daemon did not start');
}
