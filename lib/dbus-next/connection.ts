import {
  type Bus,
  type CallOptions,
  ConnectionClosedError,
  DBusError as OurError,
  type MatchRuleFields,
  type Message as CoreMessage,
  MessageFlags,
  type MessageInit,
  type MethodCall,
} from '../index.js';
import { encodeMessage } from '../wire/index.js';
import { DBusError } from './errors.js';
import { runListeners } from './listeners.js';
import { fromCore, type Message, toCore } from './message.js';
import { closeDescriptors } from './values.js';

/** Those who hear of the traffic. */
export interface Audience {
  /** Whether anyone wants to be shown every message. */
  isWatching(): boolean;
  show(message: Message): void;
  /** Takes a fault that no caller is there for. */
  fail(error: unknown): void;
}

const ignore = (): void => undefined;

/** How many milliseconds a disconnect waits for the replies that are on their way. */
const LAST_REPLIES_TIMEOUT = 1000;

/** dbus-next writes each message at once, so programs exit right after sending. Closing writes what is queued. */
const openBuses = new Set<Bus>();

function closeAll(): void {
  for (const bus of openBuses) void bus.close();
}

/** Returns the function that lets go of the bus. */
function closeAtExit(bus: Bus): () => void {
  if (openBuses.add(bus).size === 1) process.on('exit', closeAll);
  return () => {
    if (openBuses.delete(bus) && openBuses.size === 0) process.off('exit', closeAll);
  };
}

const WITHOUT_FLAGS: CallOptions = { timeout: Infinity };

function optionsOf(flags: number): CallOptions {
  if (flags === 0) return WITHOUT_FLAGS;
  return {
    ...WITHOUT_FLAGS,
    noReply: (flags & MessageFlags.NoReplyExpected) !== 0,
    autoStart: (flags & MessageFlags.NoAutoStart) === 0,
    interactiveAuth: (flags & MessageFlags.AllowInteractiveAuthorization) !== 0,
  };
}

/**
 * dbus-next's messages, to and from a `Bus` that may still be connecting. Their serials are the program's own, and not
 * those on the wire, so each reply is given the serial of its call here.
 */
export class Traffic {
  readonly #audience: Audience;
  readonly #early: (() => void)[] = [];
  /** Error replies by their bodies, which is all of them that a rejection has. */
  readonly #errors = new WeakMap<readonly unknown[], CoreMessage>();
  #bus: Bus | undefined;
  #passesDescriptors = false;
  #isDisconnected = false;
  #last: Message | undefined;
  #end: { readonly cause: unknown } | undefined;

  constructor(audience: Audience) {
    this.#audience = audience;
  }

  get isDisconnected(): boolean {
    return this.#isDisconnected;
  }

  get hasEnded(): boolean {
    return this.#end !== undefined;
  }

  /** Starts to use the bus, with what has waited for it. */
  open(bus: Bus, passesDescriptors: boolean): void {
    [this.#bus, this.#passesDescriptors] = [bus, passesDescriptors];
    bus.messages
      .subscribe({
        next: (message) => this.#see(message, bus),
        error: ({ cause }: Error) => {
          this.#end = { cause };
          if (cause !== undefined) this.#audience.fail(cause);
        },
        complete: () => (this.#end = { cause: undefined }),
      })
      .add(closeAtExit(bus));
    for (const action of this.#early.splice(0)) action();
  }

  /** Takes nothing more to send, and closes the bus once that has passed on the replies that it has. */
  disconnect(): void {
    this.#isDisconnected = true;
    this.#withBus((bus) => {
      const close = (): Promise<void> => bus.close();
      void bus.daemon.$with({ timeout: LAST_REPLIES_TIMEOUT }).GetId().then(close, close);
    });
  }

  /** There will be no bus. */
  abandon(cause: unknown): void {
    this.#end = { cause };
    for (const action of this.#early.splice(0)) action();
  }

  /** Runs `action` when the bus is there, in order with all else, or else `otherwise` when it never will be. */
  #withBus(action: (bus: Bus) => void, otherwise: (error: Error) => void = ignore): void {
    if (this.#bus !== undefined) action(this.#bus);
    else if (this.#end !== undefined)
      otherwise(new ConnectionClosedError('the connection could not be made', this.#end));
    else this.#early.push(() => this.#withBus(action, otherwise));
  }

  /** The message being delivered. All who are given it get the same one, and so share its descriptors. */
  received(message: CoreMessage): Message {
    const last = this.#last;
    if (last?.serial !== message.serial || last.sender !== message.sender) return (this.#last = fromCore(message));
    if (this.#passesDescriptors) closeDescriptors(message.body);
    return last;
  }

  /** Resolves with what `read` makes of the reply, or with `null` if the call wants none. */
  call<T>(prepare: () => Message, read: (reply: Message) => T): Promise<T | null> {
    const promise = new Promise<T | null>((resolve, reject) => {
      const message = prepare();
      const [call, options, { serial }] = [toCore(message) as MethodCall, optionsOf(message.flags), message];
      const fail = (error: unknown): void => {
        // In dbus-next such a call never settles, so a program that does not wait for it has no handler.
        if (error instanceof ConnectionClosedError) promise.catch(ignore);
        reject(error instanceof OurError ? this.#errorOf(error, serial) : error);
      };
      const succeed = (reply?: CoreMessage): void => resolve(reply ? read(this.#replyOf(reply, serial)) : null);
      const refuse = (error: Error): void => void Promise.reject(error).catch(fail);
      if (this.#isDisconnected) refuse(new ConnectionClosedError('Cannot send message, stream is closed'));
      else this.#withBus((bus) => void bus.call(call, options).then(succeed, fail), refuse);
    });
    return promise;
  }

  /** Gives the signals of a rule to `listener`, until the returned function is called. */
  listen(rule: MatchRuleFields, listener: (signal: Message) => void): () => void {
    const next = (signal: CoreMessage): void =>
      this.#isDisconnected ? undefined : runListeners(() => listener(this.received(signal)));
    let subscription: { unsubscribe(): void } | undefined;
    this.#withBus((bus) => (subscription = bus.signals(rule).subscribe({ next, error: this.#report })));
    return () => this.#withBus(() => subscription?.unsubscribe());
  }

  /** Throws if the message cannot be written. */
  send(message: Message): void {
    const ours = toCore(message);
    this.#check(ours);
    // The reply to a call is only shown.
    if (ours.type === 'method_call') this.call(() => message, ignore).catch(this.#report);
    else this.#withBus((bus) => void bus.send(ours).catch(this.#report));
  }

  /** An error reply has been shown, and so has the end of the connection. */
  readonly #report = (error: unknown): void => {
    if (!(error instanceof DBusError || error instanceof ConnectionClosedError)) this.#audience.fail(error);
  };

  /** `Bus.send` only rejects, and so cannot tell at once. A descriptor is left to that, since only a socket takes one. */
  #check(message: MessageInit): void {
    try {
      encodeMessage({ ...message, serial: 1 });
    } catch (error) {
      const mayPass = this.#bus === undefined || this.#passesDescriptors;
      if (!mayPass || !(error as Error).message.includes('unixFds')) throw error;
    }
  }

  #see(message: CoreMessage, bus: Bus): void {
    const isOurReply = message.replySerial !== undefined && message.destination === bus.uniqueName;
    if (isOurReply && message.type === 'error') this.#errors.set(message.body, message);
    if (!isOurReply && this.#audience.isWatching()) this.#audience.show(this.received(message));
  }

  #replyOf(ours: CoreMessage, serial: number | null): Message {
    const reply = fromCore(ours);
    reply.replySerial = serial;
    this.#audience.show(reply);
    return reply;
  }

  #errorOf({ errorName, sender, signature, body }: OurError, serial: number | null): DBusError {
    const fields = { ...this.#errors.get(body), type: 'error', errorName, sender, signature, body };
    const reply = this.#replyOf(fields as CoreMessage, serial);
    return new DBusError(errorName, reply.body[0] as string | undefined, reply);
  }
}
