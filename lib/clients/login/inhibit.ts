import { inspect } from 'node:util';
import { type Bus, MarshalError } from '../../index.js';
import { type Abortable, checkOptions } from '../shared/options.js';
import { Manager } from './interfaces.js';

/** An operation that a lock can inhibit. Those that start with `handle-` are logind's reaction to a key or the lid. */
type Operation =
  'shutdown' | 'sleep' | 'idle' | `handle-${'power' | 'suspend' | 'hibernate' | 'reboot'}-key` | 'handle-lid-switch';

/** The options of {@link inhibit}. */
export interface InhibitOptions extends Abortable {
  /** The operations to inhibit, such as `'sleep'` or `['sleep', 'shutdown']`. */
  readonly what: Operation | readonly Operation[];
  /** The name of your program, as it is shown to the user. The default is `process.title`. */
  readonly who?: string | undefined;
  /** The reason for the lock, as it is shown to the user. */
  readonly why: string;
  /** `'block'`, the default, prevents the operation. `'delay'` only postpones sleep or shutdown for a few seconds. */
  readonly mode?: 'block' | 'delay' | undefined;
  /** Milliseconds to wait for logind's answer. */
  readonly timeout?: number | undefined;
}

/** An inhibitor lock, which lasts until it is closed or disposed of. */
export interface Inhibitor extends Disposable {
  /** Releases the lock. For {@link beforeSleep}, the handler does not run again. */
  close(): void;
}

/**
 * Takes an inhibitor lock from logind, which lasts until it is closed or the process ends. The lock is a file
 * descriptor, so the bus needs `unixFds: true`.
 *
 * @example
 * using lock = await inhibit(bus, { what: 'sleep', why: 'A backup is running' });
 */
export async function inhibit(bus: Bus, options: InhibitOptions): Promise<Inhibitor> {
  checkOptions(options, ['what', 'who', 'why', 'mode', 'timeout', 'signal'], 'inhibit');
  const { what, who = process.title, why, mode = 'block', ...waiting } = options;
  const operations = [what].flat();
  if (operations.length === 0 || !operations.every((each) => typeof each === 'string'))
    throw new MarshalError(`what: expected one or more operations, like 'sleep', got ${inspect(what)}`);
  for (const [key, text] of Object.entries({ who, why, mode }))
    if (typeof text !== 'string') throw new MarshalError(`${key}: expected a string, got ${inspect(text)}`);
  if (!bus.passesDescriptors)
    throw new MarshalError(
      'a lock is a file descriptor, which needs the option "unixFds: true" and "npm install koffi"',
    );
  const descriptor = await bus.proxy(Manager).$with(waiting).Inhibit(operations.join(':'), who, why, mode);
  const close = (): void => descriptor.close();
  return { close, [Symbol.dispose]: close };
}
