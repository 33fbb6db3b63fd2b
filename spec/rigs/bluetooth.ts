// For the tests in the emulated machine, where hci0 is the central and hci1 the peripheral.
import { stripVTControlCharacters } from 'node:util';
import { connectDevice, servePeripheral } from '../../lib/clients/bluez/index.js';
import { afterTest } from './cleanup.js';
import { system } from './in-box.js';
import { launch, run } from './programs.js';
import { waitFor } from './wait.js';

export const [CENTRAL, PERIPHERAL] = ['00:AA:01:00:00:00', '00:AA:01:01:00:01'];

/** Milliseconds to wait for an event. An emulated machine is slow, and more so beside other tests. */
export const SLOWLY = 90_000;

export const slowIt = process.env.SLOW_TESTS === 'true' ? it : () => {};

export const guest = (...args) => run('guest', args, { timeout: SLOWLY });

/** Serves one service on hci1, from a connection of its own, until the end of the test. */
export async function serve(characteristics, options = {}) {
  const services = [{ uuid: '180d', characteristics }];
  const served = await servePeripheral(await system(), {
    adapter: 'hci1',
    name: 'Strap',
    services,
    timeout: SLOWLY,
    ...options,
  });
  afterTest(() => served.close());
  return served;
}

export const connect = (bus, options?) =>
  connectDevice(bus, PERIPHERAL, { adapter: 'hci0', timeout: SLOWLY, ...options });

/**
 * Starts a bluetoothd that knows no device, with a setting for the section GATT of its configuration. Stopping it also
 * powers the adapters off, which ends their connections.
 */
export function restartBluetoothd(setting = '') {
  const configure = `printf '[GATT]\\n${setting}\\n' >/run/vm/main.conf`;
  return guest(
    'bash',
    '-c',
    `stop bluetoothd; rm -rf /var/lib/bluetooth/*; ${configure}; start_bluetoothd -f /run/vm/main.conf`,
  );
}

/**
 * Starts bluetoothctl on an adapter. `type` enters a line, and waits for a text in what is printed after that. It runs
 * in the emulated machine, because it passes file descriptors to bluetoothd.
 */
export async function bluetoothctl(adapter, ...args) {
  const { child } = launch('guest', ['bluetoothctl', ...args]);
  afterTest(() => void child.stdin.end());
  let output = '';
  child.stdout.on('data', (chunk) => (output += stripVTControlCharacters(String(chunk)).replace(/[^\n -~]/g, '')));
  const shows = (text) =>
    waitFor(
      () => `bluetoothctl to print ${text}, after ${output.slice(-800)}`,
      () => output.match(text),
      SLOWLY,
    );
  function type(line, answer) {
    output = '';
    child.stdin.write(`${line}\n`);
    return shows(answer);
  }
  await shows('Agent registered');
  await type(`select ${adapter}\nshow`, `Controller ${adapter} \\(`);
  return { type, shows };
}
