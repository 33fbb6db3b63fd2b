// Runs every case with every library, interleaved, and prints the medians.
import { execFile, execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { cpus, tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { CASES } from './cases.js';

const LIBRARIES = ['dbus-rx', 'dbus-native'];
const ROUNDS = 5;
const here = (file) => join(import.meta.dirname, file);
const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

const folder = mkdtempSync(join(tmpdir(), 'dbus-rx-bench-'));
const address = `unix:path=${folder}/bus`;
const children = [];

async function start(command, args) {
  const child = spawn(command, args, { stdio: ['ignore', 'pipe', 'inherit'] });
  children.unshift(child);
  await once(child.stdout, 'data');
}

try {
  mkdirSync(here('build'), { recursive: true });
  execFileSync('gcc', ['-O2', here('counterpart.c'), '-o', here('build/counterpart'), '-lsystemd']);
  await start('dbus-daemon', ['--session', '--nofork', '--print-address', `--address=${address}`]);
  await start(here('build/counterpart'), [address]);

  console.log(`Node ${process.versions.node}, ${cpus().length} × ${cpus()[0].model}`);
  console.log(`Microseconds for each operation, median of ${ROUNDS} runs`);
  for (const [name, { title }] of Object.entries(CASES)) {
    const runs = new Map(LIBRARIES.map((library) => [library, []]));
    for (let round = 0; round < ROUNDS; round++) {
      for (const [library, results] of runs) {
        const { stdout } = await promisify(execFile)(process.execPath, [here('worker.js'), library, name, address]);
        results.push(JSON.parse(stdout));
      }
    }
    console.log(`\n${title}`);
    for (const [library, results] of runs) {
      const figure = (key) =>
        median(results.map((result) => result[key]))
          .toFixed(1)
          .padStart(7);
      console.log(`  ${library.padEnd(14)} CPU ${figure('cpu')}   wall ${figure('wall')}`);
    }
  }
} finally {
  for (const child of children) child.kill();
  rmSync(folder, { recursive: true, force: true });
}
