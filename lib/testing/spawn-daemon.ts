import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { ConnectError } from '../errors.js';

/** Anyone who gets in may do anything, and only our own user gets in. It has no service folders, so it starts nothing. */
function configFor(address: string): string {
  const limits = {
    max_match_rules_per_connection: 50_000,
    max_replies_per_connection: 50_000,
    max_names_per_connection: 50_000,
    max_message_size: 2 ** 27,
    max_incoming_bytes: 2 ** 29,
    max_outgoing_bytes: 2 ** 29,
  };
  return `<busconfig>
  <type>session</type>
  <listen>${address.replace(/[&<>]/g, (character) => `&#${character.charCodeAt(0)};`)}</listen>
  <auth>EXTERNAL</auth>
  <policy context="default"><allow send_destination="*" eavesdrop="true"/><allow eavesdrop="true"/><allow own="*"/></policy>
  ${Object.entries(limits)
    .map(([name, value]) => `<limit name="${name}">${value}</limit>`)
    .join('')}
</busconfig>`;
}

/** Starts dbus-daemon, with its configuration in `folder`. */
export async function spawnDaemon(
  folder: string,
  listen: string,
): Promise<{ address: string; stop: () => Promise<void> }> {
  const config = join(folder, 'bus.conf');
  await writeFile(config, configFor(listen));
  const child = spawn('dbus-daemon', [`--config-file=${config}`, '--nofork', '--print-address'], {
    stdio: ['ignore', 'pipe', 'pipe'],
  });
  await once(child, 'spawn').catch((cause: unknown) => {
    throw new ConnectError('cannot run dbus-daemon; install the package of that name, or use the embedded engine', {
      cause,
    });
  });
  const kill = (): void => void child.kill('SIGKILL');
  const exited = once(child, 'close').then(() => void process.off('exit', kill));
  process.on('exit', kill);

  let errors = '';
  child.stderr.on('data', (chunk: Buffer) => (errors = (errors + chunk.toString()).slice(-2000)));
  const address = await new Promise<string>((resolve, reject) => {
    let printed = '';
    child.stdout.on('data', (chunk: Buffer) => (printed += chunk.toString()).includes('\n') && resolve(printed.trim()));
    void exited.then(() => reject(new ConnectError(`dbus-daemon did not start: ${errors.trim()}`)));
  });
  return { address, stop: () => (child.kill(), exited) };
}
