import { equal } from 'node:assert/strict';

function calls(inFlight) {
  return (client) => async (count) => {
    let next = 0;
    const lane = async () => {
      while (next < count) {
        const n = next++;
        equal(client.sumOf(await client.add(n, 1)), n + 1);
      }
    };
    await Promise.all(Array.from({ length: inFlight }, lane));
  };
}

async function signals(client) {
  let seen = 0;
  await client.subscribe((rssi, data) => {
    if (-rssi === seen % 100 && data[7] === 8) seen++;
  });
  return async (count) => {
    seen = 0;
    await client.flood(count);
    equal(seen, count);
  };
}

/** `prepare` takes a client and gives the function that does the work `count` times and checks each result. */
export const CASES = {
  serial: { title: 'one call at a time', count: 20_000, prepare: calls(1) },
  concurrent: { title: '64 calls in flight', count: 40_000, prepare: calls(64) },
  signals: { title: 'signals from a live bus', count: 40_000, prepare: signals },
};
