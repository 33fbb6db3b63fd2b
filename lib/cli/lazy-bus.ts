import { type Bus, connect, sessionBus, systemBus } from '../bus.js';
import { SYSTEM_BUS_LIMITS } from '../connection/settings.js';
import { loadKoffi } from '../transport/native/koffi.js';
import { type FlagValues, UsageError } from './command.js';

interface LazyBusOptions {
  readonly timeout: number | undefined;
  /** Whether to receive file descriptors, provided that koffi is installed. */
  readonly wantsFds: boolean;
}

async function open({ session, system, address }: FlagValues, { timeout, wantsFds }: LazyBusOptions): Promise<Bus> {
  if ([session, system, address].filter((flag) => flag !== undefined).length > 1) {
    throw new UsageError('give only one of --session, --system and --address');
  }
  const unixFds = wantsFds && (await loadKoffi('receiving descriptors').catch(() => undefined)) !== undefined;
  const options = { timeout, unixFds, maxPendingCalls: SYSTEM_BUS_LIMITS.maxPendingCalls };
  if (typeof address === 'string') return connect(address, options);
  return system ? systemBus(options) : sessionBus(options);
}

/** Runs `job` with a function that connects, on first use, to the bus that the flags select. Disconnects afterwards. */
export async function withLazyBus<T>(
  flags: FlagValues,
  options: LazyBusOptions,
  job: (bus: () => Promise<Bus>) => Promise<T>,
): Promise<T> {
  let opening: Promise<Bus> | undefined;
  try {
    return await job(() => (opening ??= open(flags, options)));
  } finally {
    const bus = await opening?.catch(() => undefined);
    await bus?.close();
  }
}
