import { diagnostics } from '../calls/diagnostics.js';
import type { Connection } from '../connection/connection.js';
import type { Remote } from './remote.js';

/** Something of a service's that was passed over, and why. */
export interface Skipped {
  readonly path: string | undefined;
  readonly interface?: string | undefined;
  readonly property?: string | undefined;
  readonly error: unknown;
}

export function publishSkipped({ handle, destination }: Remote, skipped: Skipped): void {
  if (diagnostics.skipped.hasSubscribers)
    diagnostics.skipped.publish({ connection: handle.connection.uniqueName, destination, ...skipped });
}

/** How many topics a connection warns of. A service can make up names without end. */
const MAX_TOPICS = 1000;

const warned = new WeakMap<Connection, Set<string>>();

/** Gives a process warning, the first time that a connection meets the topic. */
export function warnOnce({ handle: { connection } }: Remote, topic: string, text: string): void {
  const topics = warned.get(connection) ?? new Set();
  if (topics.has(topic) || topics.size >= MAX_TOPICS) return;
  warned.set(connection, topics.add(topic));
  process.emitWarning(text, 'DBusPropertyWarning');
}
