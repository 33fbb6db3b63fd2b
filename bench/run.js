// Runs benchmarks with every library, interleaved, and prints the medians.
// Usage: [ROUNDS=5] [BASELINE=CHECKOUT] run.js [start-up] [CASE…]
import { mkdirSync } from 'node:fs';
import { cpus } from 'node:os';
import { join } from 'node:path';
import { CASES } from './cases.js';
import { BASELINE, here, measure, PEERS, printRow, run, withBus } from './rig.js';
import { measureStartUp } from './start-up.js';

const ROUNDS = Number(process.env.ROUNDS ?? 5);
const names = process.argv.length > 2 ? process.argv.slice(2) : ['start-up', ...Object.keys(CASES)];

const peersOf = ({ unable = [], withoutPeers }) =>
  Object.entries(PEERS).filter(([peer]) => !withoutPeers && !unable.includes(peer));

function commandsFor(name, address) {
  const { variant, count, warmUp = count / 2, withBareClient, withStandIn, withoutPeers, unable = [] } = CASES[name];
  const nodeIn = (folder, ...client) => [process.execPath, [join(folder, 'worker.js'), name, address, ...client]];
  const node = (...client) => nodeIn(here('.'), ...client);
  const inC = [here('build/sd-bus'), [name.replace('first-', ''), address, `${count}`, `${warmUp}`]];
  return {
    'dbus-rx': node('dbus-rx'),
    ...(variant && { [`dbus-rx, ${variant}`]: node('dbus-rx', variant) }),
    ...(BASELINE && { 'the baseline': nodeIn(join(BASELINE, 'bench'), 'dbus-rx') }),
    ...(BASELINE && variant && { [`the baseline, ${variant}`]: nodeIn(join(BASELINE, 'bench'), 'dbus-rx', variant) }),
    ...Object.fromEntries(peersOf(CASES[name]).map(([peer, client]) => [peer, node(...client)])),
    ...(withStandIn && { 'dbus-next on dbus-rx': node('dbus-next', 'dbus-rx/dbus-next') }),
    ...(BASELINE &&
      withStandIn && {
        'dbus-next on the baseline': nodeIn(join(BASELINE, 'bench'), 'dbus-next', 'dbus-rx/dbus-next'),
      }),
    ...(withBareClient && { 'the bare client': node('bare') }),
    ...(!withoutPeers && !unable.includes('sd-bus') && { 'sd-bus': inC }),
  };
}

function report(benchmark, results) {
  const { title, variant, figure = 'cpu' } = benchmark;
  console.log(`\n${title}`);
  printRow('', ['CPU µs', 'wall µs', 'p99 µs', 'peak MiB']);
  for (const [library, { cpu, wall, p99, memory }] of results) {
    printRow(library, [cpu.toFixed(2), wall.toFixed(2), p99?.toFixed(0) ?? '', memory.toFixed(1)]);
  }
  const peers = peersOf(benchmark).map(([peer]) => results.get(peer)[figure]);
  const lead = Math.min(...peers) / results.get('dbus-rx')[figure];
  if (peers.length > 0) console.log(`  the best Node peer over dbus-rx, by ${figure}: ${lead.toFixed(2)}×`);
  for (const [one, other] of [
    ['dbus-rx', 'the bare client'],
    ['dbus-next', 'dbus-next on dbus-rx'],
    ['dbus-next on dbus-rx', 'dbus-next on the baseline'],
    [`dbus-rx, ${variant}`, 'dbus-rx'],
    ['dbus-rx', 'the baseline'],
    [`dbus-rx, ${variant}`, `the baseline, ${variant}`],
  ]) {
    if (!results.has(one) || !results.has(other)) continue;
    console.log(`  ${one} over ${other}: ${(results.get(one).cpu / results.get(other).cpu).toFixed(2)}×`);
  }
}

mkdirSync(here('build'), { recursive: true });
await run('gcc', ['-O2', here('counterpart.c'), '-o', here('build/counterpart'), '-lsystemd']);
await run('gcc', ['-O2', here('clients/sd-bus.c'), '-o', here('build/sd-bus'), '-lsystemd']);
await withBus(async ({ address, folder, start }) => {
  await start(here('build/counterpart'), [address]);
  await start(process.execPath, [here('flooding-bus.js'), `${folder}/flooding-bus`]);
  const machine = `Node ${process.versions.node}, ${cpus().length} × ${cpus()[0].model}`;
  console.log(`${machine}; for each operation, median of ${ROUNDS} runs`);
  for (const name of names) {
    if (name === 'start-up') {
      // These runs are short, and differ by a few milliseconds, so they need more rounds.
      await measureStartUp(address, 5 * ROUNDS);
    } else {
      const commands = commandsFor(name, name === 'saturated' ? `unix:path=${folder}/flooding-bus` : address);
      report(CASES[name], await measure(Object.entries(commands), ROUNDS));
    }
  }
});
