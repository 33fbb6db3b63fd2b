import { randomBytes } from 'node:crypto';
import { Timer } from '../base/timers.js';
import { ConnectError, messageOf } from '../errors.js';
import { parseAddress, splitAddresses } from './address.js';
import { AuthLines } from './auth-lines.js';
import { bind, type ListeningSocket } from './bind.js';
import type { Credentials } from './credentials.js';
import type { AuthenticatedSocket } from './dial.js';
import type { AuthMechanism } from './mechanisms.js';
import { PendingHandshakes } from './pending-handshakes.js';
import { authenticateAsServer } from './server-auth.js';
import type { Socket } from './socket.js';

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

type OnAccepted = (accepted: AcceptedSocket) => void;

/** A listening socket and the handshakes on it. */
export class Acceptor {
  /** The address for clients, with the GUID. */
  address = '';
  readonly #guid = randomBytes(16).toString('hex');
  readonly #handshakes = new PendingHandshakes();
  readonly #settings: AcceptSettings;
  readonly #onAccepted: OnAccepted;
  #listening: ListeningSocket | undefined;

  private constructor(settings: AcceptSettings, onAccepted: OnAccepted) {
    this.#settings = settings;
    this.#onAccepted = onAccepted;
  }

  /** Listens on the first address of a list that works. */
  static async start(addresses: string, settings: AcceptSettings, onAccepted: OnAccepted): Promise<Acceptor> {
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
    this.#handshakes.disconnectAll();
  }

  async #listen(address: string): Promise<void> {
    const { auth, unixFds } = this.#settings;
    this.#listening = await bind(parseAddress(address), unixFds, (socket, peer) => void this.#accept(socket, peer));
    this.address = `${this.#listening.address},guid=${this.#guid}`;
    if (this.#listening.identifiesClients || auth.some((mechanism) => mechanism !== 'EXTERNAL')) return;
    this.close();
    throw new ConnectError('EXTERNAL proves nothing on this kind of socket; allow DBUS_COOKIE_SHA1');
  }

  async #accept(socket: Socket, peerCredentials: Credentials | undefined): Promise<void> {
    const { auth, timeout, unixFds } = this.#settings;
    const lines = new AuthLines(socket);
    this.#handshakes.add(lines);
    const timer = new Timer(timeout, () => lines.disconnect());
    const canPassDescriptors = unixFds && socket.descriptors !== undefined;
    const settings = { guid: this.#guid, mechanisms: auth, peerCredentials, canPassDescriptors };
    const client = await authenticateAsServer(lines, settings).catch(() => undefined);
    timer.cancel();
    this.#handshakes.delete(lines);
    if (client === undefined || this.#listening === undefined) socket.destroy();
    else this.#onAccepted({ socket, received: lines.release(), guid: this.#guid, ...client });
  }
}
