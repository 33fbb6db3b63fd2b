import type { Bus } from '../../index.js';

/** The giving back of something that a service keeps for the connection. */
export interface Release {
  /** Gives it back, once. A failure is ignored, since the service may have gone or let go by itself. */
  readonly run: () => Promise<void>;
  /** Says that there is nothing left to give back. */
  readonly cancel: () => void;
}

/** A release that the closing of the bus runs at the latest, and waits for even if it was under way before. */
export function releaseOf(bus: Bus, giveBack: () => Promise<unknown>): Release {
  let done: Promise<void> | undefined;
  const run = (): Promise<void> => (done ??= giveBack().then(cancel, cancel));
  const cancel = bus.beforeClose(run);
  return { run, cancel };
}
