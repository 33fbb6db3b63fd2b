import { socketSettings } from '../connection/settings.js';
import type { Recipient } from '../link/inbox.js';
import { Link } from '../link/link.js';
import { MessageEncoder } from '../link/message-encoder.js';
import type { MatchRule } from '../match/match-rule.js';
import type { Routable } from '../match/probes.js';
import { RuleIndex } from '../match/rule-index.js';
import type { AcceptedSocket } from '../transport/acceptor.js';
import type { Credentials } from '../transport/credentials.js';
import type { Frame } from '../wire/frame.js';
import { MAX_MESSAGE_SIZE } from '../wire/limits.js';

/** A client that leaves this many bytes unread is disconnected. */
const MAX_UNREAD = 4 * MAX_MESSAGE_SIZE;

/** A message that is ready to be passed on. */
export interface Envelope extends Routable {
  readonly bytes: Buffer;
  /** Lent until the message has been passed on. */
  readonly fds: readonly number[];
}

/** One connection, as the embedded bus sees it. */
export class Client {
  /** Its unique name, from its Hello until it leaves or becomes a monitor. */
  name: string | undefined;
  readonly credentials: Credentials;
  readonly passesDescriptors: boolean;
  /** The calls that it has yet to answer: their serials, by caller. */
  readonly unansweredCalls = new Map<Client, Set<number>>();
  readonly #link: Link;
  #rules = new Map<string, { readonly rule: MatchRule; count: number }>();
  #index = new RuleIndex<{ readonly rule: MatchRule }>();

  constructor(accepted: AcceptedSocket, deliver: (frame: Frame) => void, end: () => void) {
    this.credentials = accepted.credentials;
    this.passesDescriptors = accepted.passesDescriptors;
    const recipient: Recipient = { waitCondition: () => undefined, preview: () => undefined, deliver, end };
    this.#link = new Link(accepted, MAX_MESSAGE_SIZE, new MessageEncoder(socketSettings({}), undefined), recipient);
  }

  addRule(rule: MatchRule): void {
    const entry = this.#rules.get(rule.toString()) ?? { rule, count: 0 };
    entry.count++;
    this.#rules.set(rule.toString(), entry);
    this.#index.add(entry);
  }

  /** Whether it had the rule. */
  removeRule(rule: MatchRule): boolean {
    const entry = this.#rules.get(rule.toString());
    if (entry !== undefined && --entry.count === 0) {
      this.#rules.delete(rule.toString());
      this.#index.delete(rule);
    }
    return entry !== undefined;
  }

  clearRules(): void {
    this.#rules = new Map();
    this.#index = new RuleIndex();
  }

  wants(envelope: Envelope, senderNames: ReadonlySet<string> | undefined): boolean {
    return this.#index.find(envelope, senderNames).length > 0;
  }

  /** A message with descriptors does not reach a client that cannot take them. */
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
