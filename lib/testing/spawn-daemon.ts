import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { ConnectError } from '../errors.js';

/** A bus of either engine, once it listens. */
export interface RunningBus {
  readonly address: string;
  readonly stop: () => Promise<void>;
}

/** Only our own user can connect, and may then do anything. There are no service folders, so nothing is activated. */
function configFor(address: string): string {
  return `<busconfig>
  <type>session</type>
  <listen>${address.replace(/[&<>]/g, (character) => `&#${character.charCodeAt(0)};`)}</listen>
  <auth>EXTERNAL</auth>
  <policy context="default">
    <allow send_destination="*" eavesdrop="true"/><allow eavesdrop="true"/><allow own="*"/>
  </policy>
  <limit name="max_match_rules_per_connection">50000</limit>
  <limit name="max_replies_per_connection">50000</limit>
  <limit name="max_names_per_connection">50000</limit>
  <limit name="max_message_size">${2 ** 27}</limit>
  <limit name="max_incoming_bytes">${2 ** 29}</limit>
  <limit name="max_outgoing_bytes">${2 ** 29}</limit>
</busconfig>`;
}

/** Starts dbus-daemon on the address `listen`, with its configuration file in `folder`. */
export async function spawnDaemon(folder: string, listen: string): Promise<RunningBus> {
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
  const stop = async (): Promise<void> => {
    child.kill();
    await exited;
  };
  for await (const address of createInterface(child.stdout)) return { address, stop };
  await exited;
  throw new ConnectError(`dbus-daemon did not start: ${errors.trim()}`);
}
