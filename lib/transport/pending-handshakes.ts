import { readFileSync } from 'node:fs';
import { Timer } from '../base/timers.js';

/** While no more handshakes than this are pending, only their timeout ends them. */
const SOFT_LIMIT = 128;

/** The most handshakes that are ever pending, unless the process may open few files. */
const HARD_LIMIT = 2048;

/** Milliseconds between two checks, which run while the soft limit is exceeded. */
const CHECK_INTERVAL = 100;

/** Above the soft limit, a client is disconnected once this many checks have found us waiting for it. */
const MAX_IDLE_CHECKS = 30;

/** A client that has connected, and has not authenticated yet. */
interface Handshake {
  /** Whether we are waiting for the client, as opposed to working on its last line. */
  readonly isWaiting: boolean;
  disconnect(): void;
}

/** How many files the process may open, or `Infinity` if the system does not say. */
function openFileLimit(): number {
  try {
    return Number(/^Max open files +(\d+)/m.exec(readFileSync('/proc/self/limits', 'latin1'))?.[1] ?? Infinity);
  } catch {
    return Infinity;
  }
}

/**
 * Limits the handshakes of a listening socket. `node:net` cannot leave a client in the kernel's queue, so the only way
 * to make room is to disconnect one. We choose by how long each client has kept us waiting. That time is counted in
 * checks and not read from a clock, so that a client is not blamed while our own event loop is blocked.
 */
export class PendingHandshakes {
  /** For each handshake, oldest first, the number of checks that found us waiting for its client. */
  readonly #idleChecks = new Map<Handshake, number>();
  /** At least half of the descriptors are left for the rest of the program. */
  readonly #hardLimit = Math.min(HARD_LIMIT, openFileLimit() / 2);
  #timer: Timer | undefined;

  add(handshake: Handshake): void {
    if (this.#idleChecks.size >= this.#hardLimit) this.#disconnectMostIdle();
    this.#idleChecks.set(handshake, 0);
    this.#scheduleCheck();
  }

  delete(handshake: Handshake): void {
    this.#idleChecks.delete(handshake);
  }

  disconnectAll(): void {
    this.#timer?.cancel();
    this.#timer = undefined;
    for (const handshake of this.#idleChecks.keys()) this.#disconnect(handshake);
  }

  #disconnect(handshake: Handshake): void {
    this.delete(handshake);
    handshake.disconnect();
  }

  #disconnectMostIdle(): void {
    let mostIdle: Handshake | undefined;
    let mostChecks = -1;
    for (const [handshake, checks] of this.#idleChecks) {
      if (checks > mostChecks) [mostIdle, mostChecks] = [handshake, checks];
    }
    if (mostIdle !== undefined) this.#disconnect(mostIdle);
  }

  #scheduleCheck(): void {
    if (this.#idleChecks.size > SOFT_LIMIT) this.#timer ??= new Timer(CHECK_INTERVAL, this.#check).unref();
  }

  readonly #check = (): void => {
    this.#timer = undefined;
    for (const [handshake, checks] of this.#idleChecks) {
      if (this.#idleChecks.size <= SOFT_LIMIT) return;
      if (!handshake.isWaiting) continue;
      if (checks + 1 < MAX_IDLE_CHECKS) this.#idleChecks.set(handshake, checks + 1);
      else this.#disconnect(handshake);
    }
    this.#scheduleCheck();
  };
}
