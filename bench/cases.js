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

/** `flood` has the counterpart emit changes over so many paths, and checks that `note` saw each in order. */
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
 * `prepare` takes a client, and gives the function that does the work `count` times and checks each result.
 * `warmUp` is how many times it is done before that, half of `count` unless given. With `isWhole`, the figures are those
 * of the whole process.
 * `also` is a second way to use dbus-rx. `unable` are the libraries that cannot do it: dbus-next refuses to write a dict
 * with numbers as keys, and C has no generic value to decode a tree into. `hasFloor` adds a client that checks nothing and
 * decodes nothing, `hasStandIn` runs dbus-next's client on our stand-in too, and `isAlone` leaves out the other
 * libraries. `figure` is the one that is compared, if that is not CPU.
 */
export const CASES = {
  start: { title: 'load, connect and make one call', count: 1, warmUp: 0, isWhole: true, prepare: calls(1) },
  'first-calls': { title: 'the first 1,000 calls', count: 1000, warmUp: 0, prepare: calls(1) },
  'first-signals': { title: 'the first 1,000 signals', count: 1000, warmUp: 0, prepare: signals(1) },
  serial: { title: 'one call at a time', count: 20_000, prepare: calls(1), also: 'proxy', hasFloor: true },
  concurrent: {
    title: '64 calls in flight',
    count: 25_600,
    warmUp: 6400,
    prepare: calls(64),
    also: 'proxy',
    hasFloor: true,
    hasStandIn: true,
  },
  signals: { title: 'signals from a live bus', count: 60_000, prepare: signals(1), hasStandIn: true },
  saturated: { title: 'signals from a saturated socket', count: 200_000, prepare: signals(1), also: 'for await' },
  objects: { title: 'GetManagedObjects reply of 200 devices', count: 200, prepare: objects, unable: ['sd-bus'] },
  serving: { title: 'serving calls, 64 in flight', count: 60_000, prepare: serving },
  emitting: { title: 'emitting signals', count: 60_000, prepare: emitting, unable: ['dbus-next'] },
  subscriptions: {
    title: 'signals over 500 subscriptions by path',
    count: 30_000,
    prepare: signals(500),
    figure: 'wall',
  },
  mirror: { title: 'changes to 1,000 devices', count: 60_000, prepare: mirrored, also: 'typed mirror', isAlone: true },
};
