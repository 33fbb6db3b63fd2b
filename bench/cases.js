import { devicePath } from './names.js';

function check(actual, expected) {
  if (actual !== expected) throw new Error(`expected ${expected}, got ${actual}`);
}

/** Makes calls, `inFlight` at a time. The work resolves with the latency of each call, in milliseconds. */
const calls = (inFlight) => (client) => async (count) => {
  const latencies = new Float64Array(count);
  let next = 0;
  const callInTurn = async () => {
    while (next < count) {
      const n = next++;
      const started = performance.now();
      check(client.sumOf(await client.add(n, 1)), n + 1);
      latencies[n] = performance.now() - started;
    }
  };
  await Promise.all(Array.from({ length: inFlight }, callInTurn));
  return latencies;
};

/** `flood` makes the counterpart emit changes, spread over `paths` objects, and checks that `note` saw each in order. */
function counter(client, paths) {
  let seen = 0;
  return {
    note(rssi, data) {
      if (rssi + (seen % 100) === 0 && data[7] === 8) seen++;
    },
    async flood(count) {
      seen = 0;
      await client.call('Flood', 'uu', [count, paths]);
      check(seen, count);
    },
  };
}

const signals = (paths) => async (client) => {
  const { note, flood } = counter(client, paths);
  for (let index = 0; index < paths; index++) await client.subscribe(devicePath(index), note);
  return flood;
};

const objects = (client) => async (count) => {
  for (let n = 0; n < count; n++) check(client.rssisOf(await client.call('GetManagedObjects'))[199], -99);
};

function serving(client) {
  client.serve();
  return (count) => client.call('Drive', 'u', [count]);
}

/** Not every library has backpressure, so all of them wait for the counterpart after each 200 signals. */
const emitting = (client) => async (count) => {
  for (let sent = 0; sent < count; sent += 200) {
    for (let n = 0; n < 200; n++) client.emit(0 - (n % 100));
    check(await client.call('TakeHeard'), 200);
  }
};

/** Changes to 1,000 devices, of which each has the 14 properties of `GetManagedObjects`. */
async function mirrored(client) {
  const { note, flood } = counter(client, 1000);
  await client.followDevices(note);
  return flood;
}

/**
 * The benchmarks, by the name that `run.js` takes.
 *
 * - `prepare` takes a client, and returns a function that does the work `count` times and checks each result.
 * - `warmUp` is how often the work is done before it is measured: half of `count` unless given.
 * - `variant` is a second way to use dbus-rx, which gets a row of its own.
 * - `unable` lists the libraries that cannot do the work. dbus-next refuses to write a dict with numbers as keys, and C
 *   has no generic value to decode a tree into.
 * - `withBareClient` adds clients/bare.js, and `withStandIn` adds dbus-next's client running on our stand-in.
 * - `withoutPeers` leaves out the other libraries.
 * - `figure` is the figure that is compared with the peers', if that is not CPU.
 */
export const CASES = {
  'first-calls': { title: 'the first 1,000 calls', count: 1000, warmUp: 0, prepare: calls(1) },
  'first-signals': { title: 'the first 1,000 signals', count: 1000, warmUp: 0, prepare: signals(1) },
  serial: {
    title: 'one call at a time',
    count: 20_000,
    prepare: calls(1),
    variant: 'proxy',
    withBareClient: true,
    withStandIn: true,
  },
  concurrent: {
    title: '64 calls in flight',
    count: 25_600,
    warmUp: 6400,
    prepare: calls(64),
    variant: 'proxy',
    withBareClient: true,
    withStandIn: true,
  },
  signals: { title: 'signals from a live bus', count: 60_000, prepare: signals(1), withStandIn: true },
  saturated: { title: 'signals from a saturated socket', count: 200_000, prepare: signals(1), variant: 'for await' },
  objects: { title: 'GetManagedObjects reply of 200 devices', count: 200, prepare: objects, unable: ['sd-bus'] },
  serving: { title: 'serving calls, 64 in flight', count: 60_000, prepare: serving, withStandIn: true },
  emitting: { title: 'emitting signals', count: 60_000, prepare: emitting, unable: ['dbus-next'] },
  subscriptions: {
    title: 'signals over 500 subscriptions by path',
    count: 30_000,
    prepare: signals(500),
    figure: 'wall',
  },
  mirror: {
    title: 'changes to 1,000 devices',
    count: 60_000,
    prepare: mirrored,
    variant: 'typed mirror',
    withoutPeers: true,
  },
};
