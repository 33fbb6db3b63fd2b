import { devicePath } from './names.js';

function check(actual, expected) {
  if (actual !== expected) throw new Error(`expected ${expected}, got ${actual}`);
}

/** Its work gives the latency of each call, in milliseconds. */
const calls = (inFlight) => (client) => async (count) => {
  const latencies = new Float64Array(count);
  let next = 0;
  const lane = async () => {
    while (next < count) {
      const n = next++;
      const started = performance.now();
      check(client.sumOf(await client.add(n, 1)), n + 1);
      latencies[n] = performance.now() - started;
    }
  };
  await Promise.all(Array.from({ length: inFlight }, lane));
  return latencies;
};

const signals = (paths) => async (client) => {
  let seen = 0;
  const note = (rssi, data) => {
    if (rssi + (seen % 100) === 0 && data[7] === 8) seen++;
  };
  for (let index = 0; index < paths; index++) await client.subscribe(devicePath(index), note);
  return async (count) => {
    seen = 0;
    await client.call('Flood', 'uu', [count, paths]);
    check(seen, count);
  };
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

/**
 * `prepare` takes a client, and gives the function that does the work `count` times and checks each result.
 * `target` is how many times less than the best Node peer `figure` should be. `also` is a second way to use dbus-rx.
 * `unable` are the peers that cannot do it: dbus-next refuses to write a dict with numbers as keys.
 * `hasFloor` adds a client that checks nothing and decodes nothing.
 */
export const CASES = {
  serial: { title: 'one call at a time', count: 20_000, prepare: calls(1), target: 1.8, also: 'proxy', hasFloor: true },
  concurrent: {
    title: '64 calls in flight',
    count: 60_000,
    prepare: calls(64),
    target: parseInt(process.versions.node) >= 24 ? 2 : 3,
    also: 'proxy',
    hasFloor: true,
  },
  signals: { title: 'signals from a live bus', count: 60_000, prepare: signals(1), target: 1.4 },
  saturated: {
    title: 'signals from a saturated socket',
    count: 200_000,
    prepare: signals(1),
    target: 3,
    also: 'for await',
  },
  objects: { title: 'GetManagedObjects reply of 200 devices', count: 200, prepare: objects, target: 2 },
  serving: { title: 'serving calls, 64 in flight', count: 60_000, prepare: serving, target: 2 },
  emitting: { title: 'emitting signals', count: 60_000, prepare: emitting, target: 3, unable: ['dbus-next'] },
  subscriptions: {
    title: 'signals over 500 subscriptions by path',
    count: 30_000,
    prepare: signals(500),
    target: 2,
    figure: 'wall',
  },
};
