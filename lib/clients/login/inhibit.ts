import { inspect } from 'node:util';
import { type Bus, MarshalError } from '../../index.js';
import { type Abortable, checkOptions } from '../shared/options.js';
import { Manager } from './interfaces.js';

type Operation =
  'shutdown' | 'sleep' | 'idle' | `handle-${'power' | 'suspend' | 'hibernate' | 'reboot'}-key` | 'handle-lid-switch';

/** What a lock holds off, and how it is shown to the user. */
export interface InhibitOptions extends Abortable {
  readonly what: Operation | readonly Operation[];
  /** The name of your program: `process.title` unless given. */
  readonly who?: string | undefined;
  readonly why: string;
  /** `'block'` unless given. `'delay'` only postpones sleep or shutdown, for a few seconds at most. */
  readonly mode?: 'block' | 'delay' | undefined;
  /** Milliseconds to wait for logind's answer. */
  readonly timeout?: number | undefined;
}

/** Holds something off until it is closed or disposed of. */
export interface Inhibitor extends Disposable {
  close(): void;
}

/**
 * Takes a lock, which lasts until it is closed or the process ends. The bus needs `unixFds: true`.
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
