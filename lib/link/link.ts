import { createDeferred } from '../base/deferred.js';
import { afterMicrotasks, Timer } from '../base/timers.js';
import { ConnectionClosedError } from '../errors.js';
import type { AuthenticatedSocket } from '../transport/dial.js';
import type { Socket } from '../transport/socket.js';
import type { TakeFds } from '../wire/frame.js';
import { Framer } from '../wire/framer.js';
import { Inbox, type Recipient } from './inbox.js';
import { Outbox } from './outbox.js';
import type { MessageEncoder } from './message-encoder.js';
import { type Pausable, PauseCounter } from './pause-counter.js';
import { ReadPacer } from './read-pacer.js';
import { SocketWriter } from './socket-writer.js';

/** How many milliseconds `close` waits for the other side to read more of our last bytes, and then to hang up. */
const FLUSH_TIMEOUT = 5000;
const HANG_UP_TIMEOUT = 1000;

/** On a Unix socket or a pipe, these errors only mean that the other side closed before it had read all our bytes. */
const isHangUp = ({ code }: NodeJS.ErrnoException): boolean => code === 'EPIPE' || code === 'ECONNRESET';

/** Joins an authenticated socket to its inbox and its outbox. */
export class Link {
  readonly socket: Socket;
  readonly inbox: Inbox;
  readonly outbox: Outbox;
  readonly writer: SocketWriter;
  /** Pauses and resumes reading from the socket. */
  readonly reading: Pausable;
  /** Resolves when the socket has closed. */
  readonly closed: Promise<void>;
  readonly #pacer: ReadPacer;

  constructor(
    { socket, received, passesDescriptors }: AuthenticatedSocket,
    maxMessageSize: number,
    encoder: MessageEncoder,
    recipient: Recipient,
  ) {
    const { descriptors } = socket;
    descriptors?.keepReceived();
    const takeDescriptors: TakeFds = (count) => {
      const taken = descriptors?.takeReceived(count);
      if (passesDescriptors) return taken;
      taken?.close();
      return undefined;
    };
    this.socket = socket;
    this.writer = new SocketWriter(socket);
    this.reading = new PauseCounter(socket);
    this.inbox = new Inbox(new Framer(maxMessageSize, takeDescriptors), this.reading, recipient);
    this.#pacer = new ReadPacer(this.reading);
    this.outbox = new Outbox(socket, this.writer, encoder, () => this.#pacer.onWrite());
    const closed = createDeferred();
    this.closed = closed.promise;
    const isTcp = 'remoteAddress' in socket && socket.remoteAddress !== undefined;
    const onClose = (): void => {
      const { errored } = socket;
      this.inbox.end(errored && (isTcp || !isHangUp(errored)) ? errored : undefined);
      this.outbox.onSocketClosed(new ConnectionClosedError('the connection ended before the message was sent'));
      closed.resolve();
    };

    // Reading starts late, so that code that awaits the connection can set it up before the first message arrives.
    afterMicrotasks(() => {
      socket.on('data', (chunk: Buffer) => {
        this.#pacer.onRead(chunk.length);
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
    this.#pacer.isEnabled = true;
    this.socket.ref();
  }

  unref(): void {
    this.#pacer.isEnabled = false;
    this.socket.unref();
  }

  /**
   * Sends the queued messages, including those that promise callbacks add in this tick. The socket then stays open
   * until the other side hangs up, which shows that the other side has read everything.
   */
  close(): void {
    this.#stopReading();
    this.outbox.flush();
    const destroy = (): void => void this.socket.destroy();
    const destroyAfterHangUpTimeout = (): void => {
      const timer = new Timer(HANG_UP_TIMEOUT, destroy);
      void this.closed.then(() => timer.cancel());
    };
    afterMicrotasks(() => {
      this.outbox.flush();
      this.socket.once('finish', destroyAfterHangUpTimeout);
      this.writer.whenStalled(FLUSH_TIMEOUT, destroy);
      this.writer.end();
    });
  }

  destroy(): void {
    this.#stopReading();
    this.socket.destroy();
  }

  #stopReading(): void {
    this.inbox.stop();
    this.socket.descriptors?.discardReceived();
  }
}
