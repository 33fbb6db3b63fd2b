// Measures one case with one library, and prints the result as JSON. Usage: worker.js LIBRARY CASE ADDRESS
import { CASES } from './cases.js';

const [library, name, address] = process.argv.slice(2);
const { open } = await import(`./clients/${library}.js`);
const { count, prepare } = CASES[name];
const work = await prepare(await open(address));

await work(count / 2);
const cpuBefore = process.cpuUsage();
const started = performance.now();
await work(count);
const wall = ((performance.now() - started) * 1000) / count;
const { user, system } = process.cpuUsage(cpuBefore);
console.log(JSON.stringify({ cpu: (user + system) / count, wall }));
process.exit(0);
