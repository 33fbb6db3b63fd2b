// Measures one case with one library, and prints the result as JSON. Usage: worker.js CASE ADDRESS CLIENT [VARIANT]
import { readFileSync } from 'node:fs';
import { CASES } from './cases.js';

const [name, address, client, variant] = process.argv.slice(2);
const { open } = await import(`./clients/${client}.js`);
const { count, warmUp = count / 2, prepare } = CASES[name];
const work = await prepare(await open(address, variant));

if (warmUp > 0) await work(warmUp);
const cpuBefore = process.cpuUsage();
const started = performance.now();
const latencies = await work(count);
const wall = ((performance.now() - started) * 1000) / count;
const { user, system } = process.cpuUsage(cpuBefore);

const p99 = latencies?.length > 1 ? latencies.sort()[Math.floor(count * 0.99)] * 1000 : undefined;
const memory = Number(/VmHWM:\s+(\d+)/.exec(readFileSync('/proc/self/status', 'utf8'))[1]) / 1024;
console.log(JSON.stringify({ cpu: (user + system) / count, wall, memory, p99 }));
process.exit(0);
