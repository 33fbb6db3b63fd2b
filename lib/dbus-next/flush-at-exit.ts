// The stand-in writes its own messages at once, but what a program sends through `bus.rx` waits for the end of the tick.

const flushes = new Set<() => void>();

function flushAll(): void {
  for (const flush of flushes) flush();
}

/** Calls `flush` when the process exits, unless the returned function was called. All connections share one listener. */
export function flushAtExit(flush: () => void): () => void {
  if (flushes.add(flush).size === 1) process.on('exit', flushAll);
  return () => {
    if (flushes.delete(flush) && flushes.size === 0) process.off('exit', flushAll);
  };
}
