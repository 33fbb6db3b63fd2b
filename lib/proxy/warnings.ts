import { diagnostics } from '../calls/diagnostics.js';
import type { Connection } from '../connection/connection.js';
import type { Remote } from './remote.js';

/** A signal, value or failed read that a proxy skipped, as published on `dbus-rx:proxy:skipped`. */
interface Skipped {
  readonly path: string | undefined;
  readonly interface?: string | undefined;
  readonly property?: string | undefined;
  readonly error: unknown;
}

export function publishSkipped({ handle, destination }: Remote, skipped: Skipped): void {
  if (diagnostics.skipped.hasSubscribers)
    diagnostics.skipped.publish({ connection: handle.connection.uniqueName, destination, ...skipped });
}

/** How many topics a connection warns about. Without a limit, a service could invent names until memory runs out. */
const MAX_TOPICS = 1000;

const warned = new WeakMap<Connection, Set<string>>();

/** Emits a process warning, unless this connection has already warned about the topic. */
export function warnOnce({ handle: { connection } }: Remote, topic: string, text: string): void {
  const topics = warned.get(connection) ?? new Set();
  if (topics.has(topic) || topics.size >= MAX_TOPICS) return;
  warned.set(connection, topics.add(topic));
  process.emitWarning(text, 'DBusPropertyWarning');
}
