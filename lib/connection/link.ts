import { ConnectionClosedError } from '../errors.js';
import type { Line } from '../transport/dial.js';
import type { Socket } from '../transport/socket.js';
import { afterMicrotasks } from './after-microtasks.js';
import { Inbox, type Recipient } from './inbox.js';
import { Outbox } from './outbox.js';

/** How long `close` waits for the other side to take our last bytes, and after that to hang up. */
const FLUSH_TIMEOUT = 5000;
const HANG_UP_TIMEOUT = 1000;

/** One authenticated socket, with the messages going each way. */
export class Link {
  readonly socket: Socket;
  readonly inbox: Inbox;
  readonly outbox: Outbox;
  readonly #closed: Promise<void>;

  constructor({ socket, received }: Line, littleEndian: boolean, recipient: Recipient) {
    this.socket = socket;
    this.inbox = new Inbox(recipient);
    this.outbox = new Outbox(socket, littleEndian);
    this.#closed = new Promise((resolve) => {
      const onClose = (): void => {
        this.inbox.end(socket.errored ?? undefined);
        this.outbox.abandon(new ConnectionClosedError('the connection ended before the message was sent'));
        resolve();
      };
      if (socket.closed) process.nextTick(onClose);
      else socket.on('close', onClose);
    });

    // Whoever is handed the connection, even through a promise, can set it up before its first message.
    afterMicrotasks(() => {
      this.inbox.push(received);
      socket.on('data', (chunk: Buffer) => this.inbox.push(chunk));
      socket.on('end', () => this.inbox.end());
      if (socket.readableEnded) this.inbox.end();
      socket.resume();
    });
  }

  /** Sends what is queued, then waits for the other side to hang up, which shows that it has read everything. */
  async close(): Promise<void> {
    this.inbox.stop();
    this.outbox.flush();
    const destroy = (): void => void this.socket.destroy();
    const timers = [setTimeout(destroy, FLUSH_TIMEOUT)];
    this.socket.once('finish', () => timers.push(setTimeout(destroy, HANG_UP_TIMEOUT)));
    this.socket.end();
    await this.#closed;
    timers.forEach(clearTimeout);
  }

  destroy(): Promise<void> {
    this.inbox.stop();
    this.socket.destroy();
    return this.#closed;
  }
}
