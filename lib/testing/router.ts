import { randomBytes } from 'node:crypto';
import { errorReply, expectsReply } from '../calls/replies.js';
import { standardError } from '../base/standard-errors.js';
import { DBusError, ProtocolError } from '../errors.js';
import type { AcceptedSocket } from '../transport/acceptor.js';
import { decodeMessage, encodeMessage } from '../wire/codec.js';
import type { Frame } from '../wire/frame.js';
import { isReply, type Message, MessageFlags, type MessageInit } from '../wire/message.js';
import { BUS_INTERFACE, BUS_NAME, BUS_PATH, isValidBusName } from '../wire/names.js';
import { replaceHeader } from '../wire/write-message.js';
import { ClientRules, isLaxName } from './client-rules.js';
import { Client, type Envelope } from './client.js';
import { NameQueues } from './name-queues.js';

/** The embedded bus: it keeps the clients and their names, and routes each message between them. */
export class Router {
  readonly id = randomBytes(16).toString('hex');
  readonly queues = new NameQueues((name, from, to) => this.emitOwnerChange(name, from, to));
  /** The clients that have called Hello and are not monitors. */
  readonly byUniqueName = new Map<string, Client>();
  readonly #clients = new Set<Client>();
  readonly #monitors = new Set<Client>();
  readonly #onBusCall: (router: Router, client: Client, call: Message) => void;
  #nextClientId = 0;
  #lastSerial = 0;

  /** `onBusCall` replies to a call to the bus itself, or throws the `DBusError` to reply with. */
  constructor(onBusCall: (router: Router, client: Client, call: Message) => void) {
    this.#onBusCall = onBusCall;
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

  /** Assigns the next unique name to a client, and returns the name. */
  register(client: Client): string {
    client.name = `:1.${this.#nextClientId++}`;
    this.byUniqueName.set(client.name, client);
    return client.name;
  }

  makeMonitor(client: Client, rules: ClientRules): void {
    // Without its old rules, the client does not receive the NameOwnerChanged signals for its own names.
    client.rules = new ClientRules();
    this.#unregister(client);
    client.rules = rules;
    this.#monitors.add(client);
  }

  /** Sends a message from the bus itself, to one client or else to all whose rules match. */
  send(init: MessageInit, to?: Client): void {
    this.#lastSerial = (this.#lastSerial % 0xffffffff) + 1;
    const header = { flags: MessageFlags.NoReplyExpected, serial: this.#lastSerial, sender: BUS_NAME };
    const bytes = encodeMessage({ ...init, ...header, destination: to?.name });
    const message = decodeMessage(bytes);
    const envelope = { header: message, message, bytes, fds: [] };
    if (to === undefined) this.#broadcast(envelope, undefined);
    else to.send(envelope);
    this.#copyToMonitors(envelope, undefined, to);
  }

  emitOwnerChange(name: string, from: Client | undefined, to: Client | undefined): void {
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

  /** Throwing disconnects the client, as a real bus does for a malformed message. */
  #receive(client: Client, frame: Frame): void {
    const message = Object.assign(frame.readLeniently().message, { sender: client.name });
    const { type } = message;
    // A call without a destination is for the bus itself.
    const destination = message.destination ?? (type === 'method_call' ? BUS_NAME : undefined);
    if (this.#monitors.has(client) || (client.name === undefined && destination !== BUS_NAME)) {
      throw new ProtocolError('only a client that has said Hello may send');
    }
    const fds = frame.borrowFds();
    const envelope = { header: message, message, bytes: replaceHeader(message, frame.bytes, fds.length), fds };
    const senderNames = this.queues.ownedBy(client);
    const target = destination === undefined ? undefined : this.ownerOf(destination);
    if (destination !== undefined && !target && !isValidBusName(destination) && !isLaxName(destination)) {
      throw new ProtocolError('the destination is not a bus name');
    }
    this.#copyToMonitors(envelope, senderNames, target);
    try {
      if (destination === undefined) {
        if (type === 'signal') this.#broadcast(envelope, senderNames);
      } else if (destination === BUS_NAME) {
        if (type === 'method_call') this.#onBusCall(this, client, message);
      } else {
        this.#forward(envelope, client, target);
      }
    } catch (error) {
      if (!(error instanceof DBusError)) throw error;
      // As in dbus-daemon, a signal, a reply or a call that expects no reply gets the error too.
      this.send(errorReply(message, error), client);
    }
  }

  /** Delivers a message to the owner of its destination, or throws the error that the sender should get. */
  #forward(envelope: Envelope, sender: Client, target: Client | undefined): void {
    const { destination = '', flags, serial, replySerial = 0 } = envelope.header;
    if (target === undefined) {
      const errorName = flags & MessageFlags.NoAutoStart ? 'NameHasNoOwner' : 'ServiceUnknown';
      throw standardError(errorName, `the name ${destination} has no owner`);
    }
    if (envelope.fds.length > 0 && !target.passesDescriptors) {
      throw standardError('NotSupported', `${destination} cannot take file descriptors`);
    }
    target.send(envelope);
    if (isReply(envelope.header)) {
      sender.unansweredCalls.get(target)?.delete(replySerial);
    } else if (expectsReply(envelope.header)) {
      target.unansweredCalls.set(sender, (target.unansweredCalls.get(sender) ?? new Set<number>()).add(serial));
    }
  }

  #broadcast(envelope: Envelope, senderNames: ReadonlySet<string> | undefined): void {
    for (const client of this.byUniqueName.values()) {
      if (client.rules.match(envelope, senderNames)) client.send(envelope);
    }
  }

  #copyToMonitors(envelope: Envelope, senderNames: ReadonlySet<string> | undefined, target: Client | undefined): void {
    if (this.#monitors.size === 0) return;
    // A rule may name the recipient by any of its names, whichever of them the sender used.
    const names = target ? [target.name, ...(this.queues.ownedBy(target) ?? [])] : [envelope.header.destination];
    const aliases = names.map((destination) => ({ ...envelope, header: { ...envelope.header, destination } }));
    for (const monitor of this.#monitors) {
      if (aliases.some((alias) => monitor.rules.match(alias, senderNames))) monitor.send(envelope);
    }
  }

  /** Releases a client's names, and fails the calls that it has not replied to. */
  #unregister(client: Client): void {
    const { name } = client;
    if (name === undefined) return;
    this.queues.releaseAll(client);
    this.byUniqueName.delete(name);
    this.emitOwnerChange(name, client, undefined);
    client.name = undefined;
    for (const other of this.#clients) other.unansweredCalls.delete(client);
    const { errorName, signature, body } = standardError('NoReply', `${name} left the bus without replying`);
    for (const [caller, serials] of client.unansweredCalls) {
      if (caller === client) continue;
      for (const replySerial of serials) this.send({ type: 'error', replySerial, errorName, signature, body }, caller);
    }
    client.unansweredCalls.clear();
  }
}
