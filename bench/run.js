// Runs cases with every library, interleaved, and prints the medians. Usage: run.js [CASE…], with ROUNDS=5.
import { mkdirSync } from 'node:fs';
import { cpus } from 'node:os';
import { CASES } from './cases.js';
import { here, median, run, withBus } from './rig.js';

const ROUNDS = Number(process.env.ROUNDS ?? 5);
const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(CASES);

/** Each Node peer's client and package. The newest dbus-native needs Node 22. */
const PEERS = {
  'dbus-native': ['dbus-native', parseInt(process.versions.node) >= 22 ? 'dbus-native-for-node-22' : 'dbus-native'],
  '@homebridge/dbus-native': ['dbus-native', '@homebridge/dbus-native'],
  'dbus-next': ['dbus-next', 'dbus-next'],
  '@jellybrick/dbus-next': ['dbus-next', '@jellybrick/dbus-next'],
};

const peersOf = ({ unable = [], isAlone }) =>
  Object.entries(PEERS).filter(([peer]) => !isAlone && !unable.includes(peer));

function commandsFor(name, address) {
  const { also, count, warmUp = count / 2, hasFloor, hasStandIn, isAlone, isWhole, unable = [] } = CASES[name];
  const node = (...client) => [process.execPath, [here('worker.js'), name, address, ...client]];
  const inC = [here('build/sd-bus'), [name.replace('first-', ''), address, `${count}`, `${warmUp}`]];
  return {
    'dbus-rx': node('dbus-rx'),
    ...(also && { [`dbus-rx, ${also}`]: node('dbus-rx', also) }),
    ...Object.fromEntries(peersOf(CASES[name]).map(([peer, client]) => [peer, node(...client)])),
    ...(hasStandIn && { 'dbus-next on dbus-rx': node('dbus-next', 'dbus-rx/dbus-next') }),
    ...(hasFloor && { 'the floor in Node': node('floor') }),
    ...(!isAlone && !isWhole && !unable.includes('sd-bus') && { 'sd-bus': inC }),
  };
}

async function measure(name, address) {
  const commands = Object.entries(commandsFor(name, address));
  const runs = new Map(commands.map(([library]) => [library, []]));
  for (let round = 0; round < ROUNDS; round++) {
    for (const [library, command] of commands) runs.get(library).push(JSON.parse(await run(...command)));
  }
  const medians = (results) =>
    Object.fromEntries(Object.keys(results[0]).map((key) => [key, median(results.map((result) => result[key]))]));
  return new Map(Array.from(runs, ([library, results]) => [library, medians(results)]));
}

function report(benchmark, results) {
  const { title, also, hasFloor, hasStandIn, figure = 'cpu' } = benchmark;
  const row = (label, cells) => console.log(`  ${label.padEnd(26)}${cells.map((cell) => cell.padStart(10)).join('')}`);
  console.log(`\n${title}`);
  row('', ['CPU µs', 'wall µs', 'p99 µs', 'peak MiB']);
  for (const [library, { cpu, wall, p99, memory }] of results) {
    row(library, [cpu.toFixed(2), wall.toFixed(2), p99?.toFixed(0) ?? '', memory.toFixed(1)]);
  }
  const ours = results.get('dbus-rx')[figure];
  const peers = peersOf(benchmark).map(([peer]) => results.get(peer)[figure]);
  const compare = (label, ratio) => console.log(`  ${label}: ${ratio.toFixed(2)}×`);
  if (peers.length > 0) compare(`the best Node peer over dbus-rx, by ${figure}`, Math.min(...peers) / ours);
  if (hasFloor) compare('dbus-rx over the floor', ours / results.get('the floor in Node').cpu);
  if (hasStandIn)
    compare('dbus-next over its stand-in', results.get('dbus-next').cpu / results.get('dbus-next on dbus-rx').cpu);
  if (also) compare(`${also} over the plain form`, results.get(`dbus-rx, ${also}`).cpu / ours);
}

mkdirSync(here('build'), { recursive: true });
await run('gcc', ['-O2', here('counterpart.c'), '-o', here('build/counterpart'), '-lsystemd']);
await run('gcc', ['-O2', here('clients/sd-bus.c'), '-o', here('build/sd-bus'), '-lsystemd']);
await withBus(async ({ address, folder, start }) => {
  await start(here('build/counterpart'), [address]);
  await start(process.execPath, [here('firehose.js'), `${folder}/firehose`]);
  console.log(
    `Node ${process.versions.node}, ${cpus().length} × ${cpus()[0].model}; for each operation, median of ${ROUNDS} runs`,
  );
  for (const name of names)
    report(CASES[name], await measure(name, name === 'saturated' ? `unix:path=${folder}/firehose` : address));
});
