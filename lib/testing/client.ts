import { socketSettings } from '../connection/settings.js';
import type { Recipient } from '../link/inbox.js';
import { Link } from '../link/link.js';
import { MessageEncoder } from '../link/message-encoder.js';
import type { Routable } from '../match/probes.js';
import type { AcceptedSocket } from '../transport/acceptor.js';
import type { Credentials } from '../transport/credentials.js';
import type { Frame } from '../wire/frame.js';
import { MAX_MESSAGE_SIZE } from '../wire/limits.js';
import { ClientRules } from './client-rules.js';

/** A client that leaves this many bytes unread is disconnected. */
const MAX_UNREAD = 4 * MAX_MESSAGE_SIZE;

/** A message with its sender filled in, encoded once for all its recipients. */
export interface Envelope extends Routable {
  readonly bytes: Buffer;
  /** These are closed once the message has been routed, so each recipient gets duplicates. */
  readonly fds: readonly number[];
}

/** One connection, as the embedded bus sees it. */
export class Client {
  /** Its unique name, from its Hello until it leaves or becomes a monitor. */
  name: string | undefined;
  rules = new ClientRules();
  readonly credentials: Credentials;
  readonly passesDescriptors: boolean;
  /** The serials of the calls that this client has yet to reply to, by caller. */
  readonly unansweredCalls = new Map<Client, Set<number>>();
  readonly #link: Link;

  constructor(accepted: AcceptedSocket, deliver: (frame: Frame) => void, end: () => void) {
    this.credentials = accepted.credentials;
    this.passesDescriptors = accepted.passesDescriptors;
    const recipient: Recipient = { waitCondition: () => undefined, preview: () => undefined, deliver, end };
    this.#link = new Link(accepted, MAX_MESSAGE_SIZE, new MessageEncoder(socketSettings({}), undefined), recipient);
  }

  /** A message with file descriptors is dropped if this client cannot receive them. */
  send({ bytes, fds }: Envelope): void {
    const { outbox, socket } = this.#link;
    if (outbox.unsent > MAX_UNREAD) socket.destroy();
    else if (fds.length === 0) outbox.writeEncoded({ bytes, fds: [] });
    else if (this.passesDescriptors && socket.descriptors)
      outbox.writeEncoded({ bytes, fds: fds.map(socket.descriptors.duplicate) });
  }

  disconnect(): Promise<void> {
    this.#link.outbox.flush();
    this.#link.destroy();
    return this.#link.closed;
  }
}
