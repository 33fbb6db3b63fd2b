import { randomBytes } from 'node:crypto';
import { Timer } from '../base/timers.js';
import { ConnectError, messageOf } from '../errors.js';
import { authenticateClient } from './server-auth.js';
import { parseAddress, splitAddresses } from './address.js';
import { AuthLines } from './auth-lines.js';
import { bind, type ListeningSocket } from './bind.js';
import type { Credentials } from './credentials.js';
import type { AuthenticatedSocket } from './dial.js';
import type { AuthMechanism } from './mechanisms.js';
import type { Socket } from './socket.js';

/** How many clients may be in their handshake. One more drops the oldest, so idle clients cannot lock others out. */
const MAX_HANDSHAKES = 128;

export interface AcceptSettings {
  readonly auth: readonly AuthMechanism[];
  readonly unixFds: boolean;
  /** Milliseconds for one handshake. */
  readonly timeout: number;
}

/** A client that has authenticated. */
export interface AcceptedSocket extends AuthenticatedSocket {
  readonly credentials: Credentials;
}

/** A listening socket and the handshakes on it. */
export class Acceptor {
  /** What a client connects to. */
  address = '';
  readonly #guid = randomBytes(16).toString('hex');
  readonly #handshakes = new Set<Socket>();
  readonly #settings: AcceptSettings;
  readonly #onAccepted: (accepted: AcceptedSocket) => void;
  #listening: ListeningSocket | undefined;

  private constructor(settings: AcceptSettings, onAccepted: (accepted: AcceptedSocket) => void) {
    this.#settings = settings;
    this.#onAccepted = onAccepted;
  }

  /** Listens on the first address of a list that it can. */
  static async start(
    addresses: string,
    settings: AcceptSettings,
    onAccepted: (accepted: AcceptedSocket) => void,
  ): Promise<Acceptor> {
    const acceptor = new Acceptor(settings, onAccepted);
    const reasons: string[] = [];
    for (const address of splitAddresses(addresses)) {
      try {
        await acceptor.#listen(address);
        return acceptor;
      } catch (error) {
        reasons.push(`${address}: ${messageOf(error)}`);
      }
    }
    throw new ConnectError(`cannot listen on ${reasons.join('\n  or on ')}`);
  }

  close(): void {
    this.#listening?.close();
    this.#listening = undefined;
    for (const socket of this.#handshakes) socket.destroy();
  }

  async #listen(address: string): Promise<void> {
    const bound = (this.#listening = await bind(
      parseAddress(address),
      this.#settings.unixFds,
      (socket, established) => void this.#authenticate(socket, established),
    ));
    this.address = `${bound.address},guid=${this.#guid}`;
    if (bound.identifiesClients || this.#settings.auth.some((mechanism) => mechanism !== 'EXTERNAL')) return;
    this.close();
    throw new ConnectError('EXTERNAL proves nothing on this kind of socket; allow DBUS_COOKIE_SHA1');
  }

  async #authenticate(socket: Socket, established: Credentials | undefined): Promise<void> {
    const { auth, timeout, unixFds } = this.#settings;
    const [oldest] = this.#handshakes;
    if (oldest !== undefined && this.#handshakes.size >= MAX_HANDSHAKES) {
      this.#handshakes.delete(oldest);
      oldest.destroy();
    }
    this.#handshakes.add(socket);
    const timer = new Timer(timeout, () => socket.destroy());
    const lines = new AuthLines(socket);
    const canPassDescriptors = unixFds && socket.descriptors !== undefined;
    const admission = await authenticateClient(lines, {
      guid: this.#guid,
      mechanisms: auth,
      peerCredentials: established,
      canPassDescriptors,
    }).catch(() => undefined);
    timer.cancel();
    this.#handshakes.delete(socket);
    if (admission === undefined || this.#listening === undefined) socket.destroy();
    else this.#onAccepted({ socket, received: lines.release(), guid: this.#guid, ...admission });
  }
}
