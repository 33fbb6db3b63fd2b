// Without an argument, prints the Wi-Fi networks in range. With a network's name, joins that network.
// The password is read from the standard input, so that it is not on a command line.
import { createInterface } from 'node:readline/promises';
import { systemBus } from 'dbus-rx';
import { connectWifi, NetworkManagerError, wifiNetworks } from 'dbus-rx/networkmanager';

const [ssid] = process.argv.slice(2);
const bus = await systemBus();

async function list(): Promise<void> {
  for await (const networks of wifiNetworks(bus)) {
    if (networks === undefined) console.log('NetworkManager is not running');
    for (const { active, ssid, strength, security } of networks ?? [])
      console.log(`${active ? '*' : ' '} ${ssid}: ${strength}%, ${security}`);
    return;
  }
}

async function askPassword(): Promise<string> {
  const terminal = createInterface({ input: process.stdin, output: process.stderr });
  return terminal.question('password: ').finally(() => terminal.close());
}

async function join(ssid: string, password?: string): Promise<void> {
  try {
    const { name } = await connectWifi(bus, { ssid, password });
    console.log(`connected with the profile ${name}`);
  } catch (error) {
    if (!(error instanceof NetworkManagerError)) throw error;
    if (error.reason === 'password-required') return join(ssid, await askPassword());
    console.error(`${error.reason}: ${error.message}`);
    process.exitCode = 1;
  }
}

await (ssid === undefined ? list() : join(ssid));
await bus.close();
