import { checkOptions, is, required } from '../../base/checks.js';
import { type Bus, MarshalError, type UnixFd } from '../../index.js';
import { type PolkitOptions, WAIT_CHECKS, waitFor, type WaitOptions } from '../shared/wait.js';
import { Manager } from './interfaces.js';
import { LOGIND } from './logind.js';

/** An operation that a lock can inhibit. Those that start with `handle-` are logind's reaction to a key or the lid. */
type Operation =
  'shutdown' | 'sleep' | 'idle' | `handle-${'power' | 'suspend' | 'hibernate' | 'reboot'}-key` | 'handle-lid-switch';

/** The options of {@link inhibit}. */
export interface InhibitOptions extends WaitOptions, PolkitOptions {
  /** The operations to inhibit, such as `'sleep'` or `['sleep', 'shutdown']`. */
  readonly what: Operation | readonly Operation[];
  /** The name of your program, as it is shown to the user. The default is `process.title`. */
  readonly who?: string | undefined;
  /** The reason for the lock, as it is shown to the user. */
  readonly why: string;
  /**
   * `'block'`, the default, prevents the operation. `'delay'` only postpones sleep or shutdown for a few seconds.
   * `'block-weak'`, from systemd 257, does not block root or the user who has the lock.
   */
  readonly mode?: 'block' | 'block-weak' | 'delay' | undefined;
}

/** An inhibitor lock, which lasts until it is closed or disposed of. */
export interface Inhibitor extends Disposable {
  /** Releases the lock. For {@link beforeSleep}, the handler does not run again. */
  close(): void;
}

const CHECKS = {
  what: required({
    expected: "one or more operations, like 'sleep'",
    accepts: (what) => is.strings.accepts([what].flat()) && [what].flat().length > 0,
  }),
  who: is.string,
  why: required(is.string),
  mode: is.string,
  interactiveAuth: is.boolean,
  ...WAIT_CHECKS,
};

/**
 * Takes an inhibitor lock from logind, which lasts until it is closed or the process ends. The lock is a file
 * descriptor, so the bus needs `unixFds: true`.
 *
 * Child processes do not inherit the lock. A lock that is granted after an abort or a timeout is released.
 *
 * @example
 * const lock = await inhibit(bus, { what: 'sleep', why: 'A backup is running' });
 */
export async function inhibit(bus: Bus, options: InhibitOptions): Promise<Inhibitor & AsyncDisposable> {
  checkOptions(options, CHECKS, 'inhibit');
  checkPassesDescriptors(bus);
  return inhibitorOf(await waitFor(LOGIND, options, (wait) => takeLock(bus, { ...options, ...wait })));
}

export async function takeLock(bus: Bus, options: InhibitOptions): Promise<UnixFd> {
  const { what, who = process.title, why, mode = 'block', ...callOptions } = options;
  return bus.proxy(Manager).$with(callOptions).Inhibit([what].flat().join(':'), who, why, mode);
}

export function checkPassesDescriptors(bus: Bus): void {
  if (bus.passesDescriptors) return;
  throw new MarshalError('a lock is a file descriptor, which needs the option "unixFds: true" and "npm install koffi"');
}

export function inhibitorOf(lock: { close(): void }): Inhibitor & AsyncDisposable {
  const close = (): void => lock.close();
  return { close, [Symbol.dispose]: close, [Symbol.asyncDispose]: () => Promise.resolve(close()) };
}
