import { join } from 'node:path';
import { launch, QUICK_START, ROOT, run } from './programs.js';

export const MAIN = join(ROOT, 'dist/cli/main.js');

/**
 * Runs the built `dbus-rx` command with its session bus at `address`. `text` and `json` resolve with the output when
 * the command has exited, and `start` leaves the command running.
 */
export function commandOn(address, extraEnv = {}) {
  const env = { ...QUICK_START, DBUS_SESSION_BUS_ADDRESS: address, ...extraEnv };
  const text = (...args) => run(process.execPath, [MAIN, ...args], { env, maxBuffer: 2 ** 26 });
  return {
    text,
    json: async (...args) => (await text('--json', ...args)).split('\n').map((line) => JSON.parse(line)),
    start: (...args) => launch(process.execPath, [MAIN, ...args], { env }),
  };
}
