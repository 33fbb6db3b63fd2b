import { join } from 'node:path';
import { launch, QUICK_START, ROOT, run } from './programs.js';

export const MAIN = join(ROOT, 'dist/cli/main.js');

/** The built command, with the session bus at `address`. */
export function commandOn(address, more = {}) {
  const env = { ...QUICK_START, DBUS_SESSION_BUS_ADDRESS: address, ...more };
  const text = (...args) => run(process.execPath, [MAIN, ...args], { env, maxBuffer: 2 ** 26 });
  return {
    text,
    json: async (...args) => (await text('--json', ...args)).split('\n').map((line) => JSON.parse(line)),
    start: (...args) => launch(process.execPath, [MAIN, ...args], { env }),
  };
}
