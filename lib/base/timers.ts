const NOW = Promise.resolve();

/** Calls back once no promise callback is left to run, however long their chains are, and before any I/O. */
export function afterMicrotasks(callback: () => void): void {
  // A tick that is queued from a microtask waits for the whole microtask queue.
  void NOW.then(() => process.nextTick(callback));
}
