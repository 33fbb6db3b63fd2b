import { Writable } from 'node:stream';
import { run } from '../../lib/cli/run.js';

function collector() {
  const chunks = [];
  const stream = new Writable({
    write(chunk, _encoding, done) {
      chunks.push(chunk);
      done();
    },
  });
  return { stream, text: () => Buffer.concat(chunks).toString() };
}

/**
 * Like `commandOn`, but runs the command in this process, which saves starting Node each time. It is for the many
 * variations of arguments and errors; commands.spec.ts runs the built command itself.
 */
export function inProcess(address?) {
  const busArgs = address === undefined ? [] : ['--address', address];
  async function text(...args) {
    const [stdout, stderr] = [collector(), collector()];
    const code = await run([...busArgs, ...args], stdout.stream, stderr.stream);
    if (code === 0) return stdout.text().trimEnd();
    throw Object.assign(new Error(stderr.text()), { code, stdout: stdout.text(), stderr: stderr.text() });
  }
  return { text, json: async (...args) => (await text('--json', ...args)).split('\n').map((line) => JSON.parse(line)) };
}
