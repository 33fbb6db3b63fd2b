import type { Bus } from '../../index.js';

const lastByBus = new WeakMap<Bus, Map<string, Promise<unknown>>>();

/** Starts `work` once all the earlier work with the same bus and key has ended, whether or not that succeeded. */
export async function inOrder<T>(bus: Bus, key: string, work: () => Promise<T>): Promise<T> {
  const last = lastByBus.get(bus) ?? new Map<string, Promise<unknown>>();
  const result = last.get(key)?.then(work, work) ?? work();
  lastByBus.set(bus, last.set(key, result));
  try {
    return await result;
  } finally {
    if (last.get(key) === result) last.delete(key);
  }
}
