import { type CallOptions, type MethodCall, NO_OPTIONS, type Signal, signalMessage } from './connection/call.js';
import type { Connection, ConnectionState } from './connection/connection.js';
import { type ConnectOptions, openConnection } from './connection/open.js';
import { promiseCall } from './connection/promise-call.js';
import type { Stream } from './connection/stream.js';
import { messageStream, ruleStream, type SignalOptions, stateStream } from './connection/streams.js';
import { type MatchRuleInput, toMatchRule } from './match/match-rule.js';
import { sessionBusAddress, systemBusAddress } from './transport/bus-addresses.js';
import type { Message, MessageInit } from './wire/message.js';
import type { Values } from './wire/value-types.js';

const whole = (reply: Message): Message => reply;

/** A connection to a bus. Get one from `sessionBus`, `systemBus` or `connect`. */
export class Bus implements AsyncDisposable {
  /** Every message that arrives, unrouted. It adds no rule, so broadcasts appear only if a subscription draws them. */
  readonly messages: Stream<Message>;
  /** The state now, then each change. It completes after `'closed'`, and never errors. */
  readonly state: Stream<ConnectionState>;
  readonly #connection: Connection;

  /** @internal */
  constructor(connection: Connection) {
    this.#connection = connection;
    this.messages = messageStream(connection);
    this.state = stateStream(connection);
  }

  /** The name that the bus gave this connection, such as `:1.42`. */
  get uniqueName(): string {
    return this.#connection.uniqueName;
  }

  /** The well-known names that this connection owns now. */
  get names(): ReadonlySet<string> {
    return this.#connection.names;
  }

  /**
   * Calls a method, and resolves with the reply. An error reply rejects with `DBusError`.
   *
   * @example
   * const { body } = await bus.call({ destination, path, member: 'Add', signature: 'ii', body: [1, 2], returns: 'i' });
   */
  call<S extends string = '', R extends string = string>(
    call: MethodCall<S, R>,
    options?: CallOptions & { readonly noReply?: false | undefined },
  ): Promise<Message<Values<R>>>;
  call<S extends string = '', R extends string = string>(
    call: MethodCall<S, R>,
    options: CallOptions,
  ): Promise<Message<Values<R>> | undefined>;
  call(call: MethodCall, options: CallOptions = NO_OPTIONS): Promise<Message | undefined> {
    return promiseCall(this.#connection, call, options, whole);
  }

  /** Emits a signal. It resolves when the socket has room for more, so awaiting it is backpressure. */
  emit<S extends string = ''>(signal: Signal<S>): Promise<void>;
  emit(signal: Signal): Promise<void> {
    try {
      return this.#connection.send(signalMessage(signal));
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Sends any message, under a serial of the connection's choosing. It resolves as `emit` does. */
  send(message: MessageInit): Promise<void> {
    try {
      return this.#connection.send(message);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /**
   * The messages that match a rule. Subscribing adds the rule to the bus, and unsubscribing removes it.
   *
   * @example
   * for await (const { body } of bus.signals({ sender: 'org.bluez', member: 'InterfacesAdded' })) console.log(body);
   */
  signals(rule: MatchRuleInput = {}, options: SignalOptions = {}): Stream<Message> {
    return ruleStream(this.#connection, toMatchRule(rule), options);
  }

  /** Makes the connection keep the process alive, as it does at first. */
  ref(): this {
    this.#connection.setReferenced(true);
    return this;
  }

  /** Lets the process exit while the connection is open and no call is pending. */
  unref(): this {
    this.#connection.setReferenced(false);
    return this;
  }

  /** Completes streams, rejects pending calls, sends what is queued and disconnects. It can be called again. */
  close(): Promise<void> {
    return this.#connection.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

/**
 * Connects to the bus at an address, or to the first that works of several separated by `;`.
 *
 * @example
 * await using bus = await connect('unix:path=/run/user/1000/bus');
 */
export async function connect(address: string, options: ConnectOptions = {}): Promise<Bus> {
  return new Bus(await openConnection(address, options));
}

/** Connects to the user's bus: `$DBUS_SESSION_BUS_ADDRESS`, or else `$XDG_RUNTIME_DIR/bus`. */
export async function sessionBus(options: ConnectOptions = {}): Promise<Bus> {
  return connect(sessionBusAddress(), options);
}

/** Connects to the machine's bus: `$DBUS_SYSTEM_BUS_ADDRESS`, or else `/var/run/dbus/system_bus_socket`. */
export async function systemBus(options: ConnectOptions = {}): Promise<Bus> {
  return connect(systemBusAddress(), options);
}
