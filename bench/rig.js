import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { promisify } from 'node:util';

export const here = (file) => join(import.meta.dirname, file);
export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

/** Another checkout of dbus-rx, built, to measure beside this one. */
export const BASELINE = process.env.BASELINE && resolve(process.env.BASELINE);

/** For each Node peer, its file in clients/ and its package. The newest dbus-native needs Node 22. */
export const PEERS = {
  'dbus-native': ['dbus-native', parseInt(process.versions.node) >= 22 ? 'dbus-native-for-node-22' : 'dbus-native'],
  '@homebridge/dbus-native': ['dbus-native', '@homebridge/dbus-native'],
  'dbus-next': ['dbus-next', 'dbus-next'],
  '@jellybrick/dbus-next': ['dbus-next', '@jellybrick/dbus-next'],
};

export const printRow = (label, cells) =>
  console.log(`  ${label.padEnd(34)}${cells.map((cell) => cell.padStart(10)).join('')}`);

/** A variable such as `NODE_EXTRA_CA_CERTS` would slow every library's start alike, and hide their differences. */
const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith('NODE_')));
export const run = async (command, args) =>
  (await promisify(execFile)(command, args, { env, timeout: 300_000 })).stdout;

/** Runs the commands in turn, `rounds` times. Each prints its figures as JSON. Returns their medians, by title. */
export async function measure(commands, rounds) {
  const runs = new Map(commands.map(([title]) => [title, []]));
  for (let round = 0; round < rounds; round++) {
    for (const [title, command] of commands) runs.get(title).push(JSON.parse(await run(...command)));
  }
  const medians = (results) =>
    Object.fromEntries(Object.keys(results[0]).map((key) => [key, median(results.map((result) => result[key]))]));
  return new Map(Array.from(runs, ([title, results]) => [title, medians(results)]));
}

/** Runs `work` with a private dbus-daemon. Afterwards it ends the daemon, and every program that `start` started. */
export async function withBus(work) {
  const folder = mkdtempSync(join(tmpdir(), 'dbus-rx-bench-'));
  const address = `unix:path=${folder}/bus`;
  const children = [];
  const start = async (command, args) => {
    const child = spawn(command, args, { stdio: ['ignore', 'pipe', 'pipe'] });
    children.unshift(child);
    let errors = '';
    child.stderr.on('data', (chunk) => (errors += chunk));
    await Promise.race([once(child.stdout, 'data'), once(child, 'exit').then(() => Promise.reject(new Error(errors)))]);
  };
  const limits = {
    max_incoming_bytes: 1e9,
    max_outgoing_bytes: 1e9,
    max_message_size: 2 ** 27,
    max_replies_per_connection: 1e6,
    max_match_rules_per_connection: 1e6,
  };
  const config = `<busconfig><listen>${address}</listen>
    <policy context="default"><allow send_destination="*"/><allow receive_sender="*"/><allow own="*"/></policy>
    ${Object.entries(limits)
      .map(([name, value]) => `<limit name="${name}">${value}</limit>`)
      .join('')}</busconfig>`;
  try {
    writeFileSync(join(folder, 'bus.conf'), config);
    await start('dbus-daemon', [`--config-file=${folder}/bus.conf`, '--nofork', '--print-address']);
    await work({ address, folder, start });
  } finally {
    for (const child of children) child.kill();
    rmSync(folder, { recursive: true, force: true });
  }
}
