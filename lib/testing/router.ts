import { randomBytes } from 'node:crypto';
import { errorMessage, expectsReply } from '../calls/replies.js';
import { standardError } from '../calls/standard-errors.js';
import { type DBusError, ProtocolError } from '../errors.js';
import type { MatchRule } from '../match/match-rule.js';
import type { AcceptedSocket } from '../transport/acceptor.js';
import { decodeMessage, encodeMessage } from '../wire/codec.js';
import type { Frame } from '../wire/frame.js';
import { type Header, isReply, type Message, MessageFlags, type MessageInit } from '../wire/message.js';
import { BUS_INTERFACE, BUS_NAME, BUS_PATH } from '../wire/names.js';
import { restamp } from '../wire/write-message.js';
import { Client, type Envelope } from './client.js';
import { NameQueues } from './name-queues.js';

/** The heart of the embedded bus: its clients and names, and the way of each message between them. */
export class Router {
  readonly id = randomBytes(16).toString('hex');
  readonly queues = new NameQueues<Client>((name, from, to) => this.#emitOwnerChange(name, from, to));
  /** The clients that have said Hello, by unique name. */
  readonly byUniqueName = new Map<string, Client>();
  readonly #clients = new Set<Client>();
  readonly #monitors = new Set<Client>();
  readonly #onBusCall: (client: Client, call: Message) => void;
  #lastName = -1;
  #lastSerial = 0;

  /** `handleBusCall` answers the calls to the bus itself. */
  constructor(handleBusCall: (client: Client, call: Message) => void) {
    this.#onBusCall = handleBusCall;
  }

  accept(accepted: AcceptedSocket): void {
    const deliver = (frame: Frame): void => {
      try {
        this.#receive(client, frame);
      } finally {
        frame.release();
      }
    };
    const client: Client = new Client(accepted, deliver, () => {
      this.#clients.delete(client);
      this.#monitors.delete(client);
      this.#unregister(client);
      void client.disconnect();
    });
    this.#clients.add(client);
  }

  async close(): Promise<void> {
    await Promise.all(Array.from(this.#clients, (client) => client.disconnect()));
  }

  ownerOf(name: string): Client | undefined {
    return this.byUniqueName.get(name) ?? this.queues.queueOf(name)[0];
  }

  /** Gives a client its unique name. `reply` goes out before the name is announced. */
  register(client: Client, reply: (name: string) => void): void {
    const name = (client.name = `:1.${++this.#lastName}`);
    this.byUniqueName.set(name, client);
    reply(name);
    this.#emitOwnerChange(name, undefined, client);
  }

  makeMonitor(client: Client, rules: readonly MatchRule[]): void {
    client.clearRules();
    this.#unregister(client);
    for (const rule of rules) client.addRule(rule);
    this.#monitors.add(client);
  }

  /** Sends a message from the bus itself, to one client or to all whose rules match. */
  send(message: MessageInit, to?: Client): void {
    const serial = (this.#lastSerial = (this.#lastSerial % 0xffffffff) + 1);
    const bytes = encodeMessage({
      ...message,
      flags: MessageFlags.NoReplyExpected,
      serial,
      sender: BUS_NAME,
      destination: to?.name,
    });
    const decoded = decodeMessage(bytes);
    this.#deliver({ header: decoded, message: decoded, bytes, fds: [] }, undefined, to ?? 'subscribers');
  }

  sendError(caller: Client, call: Header, error: DBusError): void {
    if (expectsReply(call)) this.send(errorMessage(call, error), caller);
  }

  /** Throwing disconnects the client, as a real bus does for a malformed message. */
  #receive(client: Client, frame: Frame): void {
    const message = Object.assign(frame.readLeniently().message, { sender: client.name });
    const { type, destination } = message;
    const isForBus = destination === BUS_NAME || (destination === undefined && type === 'method_call');
    if (this.#monitors.has(client) || (client.name === undefined && !isForBus)) {
      throw new ProtocolError('only a client that has said Hello may send');
    }
    const fds = frame.lendDescriptors();
    const envelope = { header: message, message, bytes: restamp(message, frame.bytes, fds.length), fds };
    const names = this.queues.ownedBy(client);
    if (destination === undefined && type === 'signal') return this.#deliver(envelope, names, 'subscribers');

    const target = isForBus || destination === undefined ? undefined : this.ownerOf(destination);
    const isDeliverable = target !== undefined && (fds.length === 0 || target.passesDescriptors);
    this.#deliver(envelope, names, isDeliverable ? target : 'nobody');
    if (isForBus) {
      if (type === 'method_call') this.#onBusCall(client, message);
    } else if (target === undefined) {
      const name = message.flags & MessageFlags.NoAutoStart ? 'NameHasNoOwner' : 'ServiceUnknown';
      this.sendError(client, message, standardError(name, `the name ${destination ?? ''} has no owner`));
    } else if (!isDeliverable) {
      this.sendError(
        client,
        message,
        standardError('NotSupported', `${destination ?? ''} cannot take file descriptors`),
      );
    } else if (isReply(message)) {
      client.unansweredCalls.get(target)?.delete(message.replySerial ?? 0);
    } else if (expectsReply(message)) {
      target.unansweredCalls.set(client, (target.unansweredCalls.get(client) ?? new Set<number>()).add(message.serial));
    }
  }

  #deliver(
    envelope: Envelope,
    senderNames: ReadonlySet<string> | undefined,
    to: Client | 'subscribers' | 'nobody',
  ): void {
    if (to instanceof Client) to.send(envelope);
    else if (to === 'subscribers')
      for (const client of this.byUniqueName.values()) if (client.wants(envelope, senderNames)) client.send(envelope);
    if (this.#monitors.size === 0) return;

    // A rule may name the recipient by any of its names, whichever of them the sender used.
    const aliases = to instanceof Client ? [to.name, ...(this.queues.ownedBy(to) ?? [])] : [];
    const forms = [
      envelope,
      ...aliases.map((destination) => ({ ...envelope, header: { ...envelope.header, destination } })),
    ];
    for (const monitor of this.#monitors)
      if (forms.some((form) => monitor.wants(form, senderNames))) monitor.send(envelope);
  }

  /** Takes away a client's names, and answers the calls that it never will. */
  #unregister(client: Client): void {
    const { name } = client;
    if (name === undefined) return;
    this.queues.releaseAll(client);
    this.byUniqueName.delete(name);
    this.#emitOwnerChange(name, client, undefined);
    client.name = undefined;
    for (const other of this.byUniqueName.values()) other.unansweredCalls.delete(client);
    const { errorName, signature, body } = standardError('NoReply', `${name} left the bus without replying`);
    for (const [caller, serials] of client.unansweredCalls) {
      if (caller !== client)
        for (const replySerial of serials)
          this.send({ type: 'error', replySerial, errorName, signature, body }, caller);
    }
    client.unansweredCalls.clear();
  }

  #emitOwnerChange(name: string, from: Client | undefined, to: Client | undefined): void {
    const signal = (member: string, ...body: string[]): MessageInit => ({
      type: 'signal',
      path: BUS_PATH,
      interface: BUS_INTERFACE,
      member,
      signature: 's'.repeat(body.length),
      body,
    });
    if (from !== undefined && this.#clients.has(from)) this.send(signal('NameLost', name), from);
    this.send(signal('NameOwnerChanged', name, from?.name ?? '', to?.name ?? ''));
    if (to !== undefined) this.send(signal('NameAcquired', name), to);
  }
}
