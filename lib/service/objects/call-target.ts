import type { Lifetime } from '../../base/lifetime.js';
import type { Handle } from '../../connection/handle.js';
import type { ErrorReporter } from './error-reporter.js';
import type { PathPattern } from './path-pattern.js';

/** Something that the program serves at a path: an exported interface, an ObjectManager or a stream of raw calls. */
export interface CallTarget {
  /** The handle of the `Bus` that serves it. */
  readonly handle: Handle;
  readonly pattern: PathPattern;
  /** It is `undefined` for a stream of raw calls, which takes any interface. */
  readonly interfaceName: string | undefined;
  /** Ends when the target is no longer served. */
  readonly lifetime: Lifetime;
  readonly errors: ErrorReporter;
}
