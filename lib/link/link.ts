import { defer } from '../base/deferred.js';
import { afterMicrotasks, Timer } from '../base/timers.js';
import { ConnectionClosedError } from '../errors.js';
import type { AuthenticatedSocket } from '../transport/dial.js';
import type { Socket } from '../transport/socket.js';
import { Framer } from '../wire/framer.js';
import { Inbox, type Recipient } from './inbox.js';
import { Outbox } from './outbox.js';
import type { Packer } from './packer.js';
import { ReadPacer } from './read-pacer.js';
import { ReadValve } from './read-valve.js';

/** How long `close` waits for the other side to take our last bytes, and after that to hang up. */
const FLUSH_TIMEOUT = 5000;
const HANG_UP_TIMEOUT = 1000;

/** One authenticated socket, with the messages going each way. */
export class Link {
  readonly socket: Socket;
  readonly inbox: Inbox;
  readonly outbox: Outbox;
  readonly #pacer: ReadPacer;
  readonly #closed: Promise<void>;

  constructor({ socket, received }: AuthenticatedSocket, maxMessageSize: number, packer: Packer, recipient: Recipient) {
    const { descriptors } = socket;
    descriptors?.adopt();
    const valve = new ReadValve(socket);
    this.socket = socket;
    this.inbox = new Inbox(
      new Framer(maxMessageSize, descriptors && ((count) => descriptors.takeReceived(count))),
      valve.newSwitch(),
      recipient,
    );
    this.#pacer = new ReadPacer(valve.newSwitch());
    this.outbox = new Outbox(socket, packer, this.#pacer.wrote);
    const closed = defer();
    this.#closed = closed.promise;
    const onClose = (): void => {
      this.inbox.end(socket.errored ?? undefined);
      this.outbox.abandon(new ConnectionClosedError('the connection ended before the message was sent'));
      closed.resolve();
    };

    // Whoever is handed the connection, even through a promise, can set it up before its first message.
    afterMicrotasks(() => {
      socket.on('data', (chunk: Buffer) => {
        this.#pacer.read(chunk.length);
        this.inbox.push(chunk);
      });
      socket.on('end', () => this.inbox.end());
      socket.resume();
      this.inbox.push(received);
      if (socket.readableEnded) this.inbox.end();
      if (socket.closed) onClose();
      else socket.on('close', onClose);
    });
  }

  ref(): void {
    this.#pacer.setEnabled(true);
    this.socket.ref();
  }

  unref(): void {
    this.#pacer.setEnabled(false);
    this.socket.unref();
  }

  /** Sends what is queued, then waits for the other side to hang up, which shows that it has read everything. */
  async close(): Promise<void> {
    this.#stopReading();
    this.outbox.flush();
    const destroy = (): void => void this.socket.destroy();
    const timers = [new Timer(FLUSH_TIMEOUT, destroy)];
    this.socket.once('finish', () => timers.push(new Timer(HANG_UP_TIMEOUT, destroy)));
    this.socket.end();
    await this.#closed;
    for (const timer of timers) timer.cancel();
  }

  destroy(): Promise<void> {
    this.#stopReading();
    this.socket.destroy();
    return this.#closed;
  }

  #stopReading(): void {
    this.inbox.stop();
    this.socket.descriptors?.discardReceived();
  }
}
