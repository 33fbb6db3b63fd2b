import { EventEmitter } from 'node:events';
import type { Subscription } from 'rxjs';
import { DEFAULT_TIMEOUT } from '../base/timeout.js';
import { afterTick, Timer } from '../base/timers.js';
import { reportIfThrows } from '../base/unhandled.js';
import {
  type Bus,
  ConnectionClosedError,
  DBusError as CoreError,
  type Message as CoreMessage,
  type MessageInit,
} from '../index.js';
import { encodeMessage } from '../wire/index.js';
import { isTriedByDbusNext, usableAddresses } from './addresses.js';
import { connectTo, type SessionBusOptions } from './connect.js';
import { allowUnhandled } from './cut-off-calls.js';
import { flushAtExit } from './flush-at-exit.js';
import { IncomingMessages, signalEventName } from './incoming-messages.js';
import { runListeners } from './listeners.js';
import { expectsReply, type Message, toCore } from './message.js';
import { closeDescriptors, hasDescriptors } from './values.js';

/** @internal Receives the outcome of a call. An error reply goes to `resolve` too. */
export interface ReplyHandler {
  resolve(reply: Message): void;
  reject(error: unknown): void;
}

/** @internal The signal that a proxy listens to. */
export type SignalRule = Record<'sender' | 'path' | 'interface' | 'member', string>;

interface Connected {
  readonly bus: Bus;
  readonly direct: ReturnType<Bus['directAccess']>;
}

/** Work that waits for the connection. `cancel` is called instead of `run` if connecting fails. */
interface Waiting {
  readonly run: (connected: Connected) => void;
  readonly cancel: () => void;
}

/** `'ending'` follows `end`, and `'ended'` a hang-up. `'destroyed'` follows `destroy` or a failure to connect. */
type State = 'open' | 'ending' | 'ended' | 'destroyed';

/** How many milliseconds `end` waits for the replies that are on their way. */
const LAST_REPLIES_TIMEOUT = 1000;

const NOT_WRITABLE = 'Cannot send message, stream is closed';
const WRITE_AFTER_END = 'Tried to write a message to a closed stream';

const ignore = (): void => undefined;

function cutOff(handler: ReplyHandler, error: ConnectionClosedError): void {
  allowUnhandled(error);
  handler.reject(error);
}

/** @internal A dbus-rx `Bus` that behaves as dbus-next's connection: it is usable at once, and reports through events. */
export class Connection {
  /** Resolves after the messages that waited for the connection have been written. */
  readonly rx: Promise<Bus>;
  /** Emits `connect`, `message`, `error` and `end`. */
  readonly events = new EventEmitter();
  /** Emits the socket's `connect`, `error`, `end` and `close`. */
  readonly streamEvents = new EventEmitter();
  readonly incoming: IncomingMessages;
  readonly #messageBus: EventEmitter;
  readonly #connecting = new AbortController();
  readonly #waiting: Waiting[] = [];
  #connected: Connected | undefined;
  #connectError: unknown;
  #state: State = 'open';
  /** The last serial that was handed out while connecting. `Hello` has the first. */
  #lastEarlySerial = 1;

  /** Throws if no address can be used. `onConnect` is called before anything is received. */
  constructor(address: string, options: SessionBusOptions, messageBus: EventEmitter, onConnect: (bus: Bus) => void) {
    const addresses = usableAddresses(address);
    this.#messageBus = messageBus;
    this.incoming = new IncomingMessages([messageBus, this.events]);
    this.events.on('error', (error) => messageBus.emit('error', error));
    this.streamEvents.on('error', ignore);
    this.rx = connectTo(addresses, options, this.#connecting.signal);
    void this.rx.then(
      (bus) => this.#onConnect(bus, onConnect),
      (error: unknown) => this.#onConnectError(error, isTriedByDbusNext(addresses)),
    );
  }

  get hasConnected(): boolean {
    return this.#connected !== undefined;
  }

  get isWritable(): boolean {
    return this.#state === 'open';
  }

  get isDestroyed(): boolean {
    return this.#state === 'ended' || this.#state === 'destroyed';
  }

  nextSerial(): number {
    return this.#connected?.direct.nextSerial() ?? ++this.#lastEarlySerial;
  }

  /** Writes a message. Throws if it cannot be encoded. On a dead connection it throws or emits `error`. */
  send(message: Message): void {
    if (this.isWritable || !this.hasConnected) this.#write(message, this.#unawaitedReply);
    else if (this.#state === 'ended') this.events.emit('error', new Error(WRITE_AFTER_END));
    else throw new Error(NOT_WRITABLE);
  }

  /** Like `send`, except that a dead connection never makes it throw, and it still writes while `end` waits. */
  sendIfPossible(message: Message): void {
    if (this.isDestroyed) this.#reportDeadConnection();
    else this.#write(message, this.#unawaitedReply);
  }

  /** Writes a call that awaits a reply. Throws where dbus-next rejects. Where dbus-next hangs, the call is cut off. */
  call(message: Message, handler: ReplyHandler): void {
    if (this.isWritable || !this.hasConnected) return this.#write(message, handler);
    if (this.#state !== 'ended') throw new ConnectionClosedError(NOT_WRITABLE);
    const error = new ConnectionClosedError(WRITE_AFTER_END);
    this.events.emit('error', error);
    cutOff(handler, error);
  }

  /** Adds a rule to the bus, and passes its signals to `listener` until the returned function is called. */
  listen(rule: SignalRule, listener: (signal: Message) => void): () => void {
    const { signals } = this.incoming;
    const event = signalEventName(rule);
    const onSignal = (signal: Message): void => {
      if (this.#connected?.direct.isOwner(signal.sender, rule.sender)) runListeners(() => listener(signal));
    };
    signals.on(event, onSignal);
    let subscription: Subscription | undefined;
    this.#whenConnected(({ bus, direct }) => {
      // This keeps the rule on the bus, and follows the sender's owner. Its own copies of the signals are not used.
      subscription = bus.signals(rule).subscribe({
        next: ({ body }) => bus.passesDescriptors && closeDescriptors(body),
        error: this.#reportUnlessClosed,
      });
      direct.flush();
    });
    this.#reportDeadConnection();
    return () => {
      signals.off(event, onSignal);
      this.#whenConnected(() => subscription?.unsubscribe());
    };
  }

  /** Sets whether the connection keeps the process alive. */
  setReferenced(isReferenced: boolean): void {
    this.#whenConnected(({ bus }) => (isReferenced ? bus.ref() : bus.unref()));
  }

  /** Accepts no more messages, and disconnects once the bus has passed on the replies that it has. */
  end(): void {
    if (!this.isWritable) return;
    this.#state = 'ending';
    if (!this.hasConnected) new Timer(DEFAULT_TIMEOUT, () => this.#connecting.abort()).unref();
    this.#whenConnected(({ bus }) => {
      const close = (): Promise<void> => bus.close();
      void bus.daemon.$with({ timeout: LAST_REPLIES_TIMEOUT }).GetId().then(close, close);
    });
  }

  /** Disconnects without waiting for replies, and without the event `end`. */
  destroy(): void {
    if (this.isDestroyed) return;
    this.#state = 'destroyed';
    this.#connecting.abort();
    this.#whenConnected(({ bus }) => void bus.close());
  }

  #whenConnected(run: Waiting['run'], cancel: Waiting['cancel'] = ignore): void {
    if (this.#connected !== undefined) run(this.#connected);
    else if (this.#connectError !== undefined) cancel();
    else this.#waiting.push({ run, cancel });
  }

  #onConnect(bus: Bus, onConnect: (bus: Bus) => void): void {
    const direct = bus.directAccess();
    const { uniqueName } = bus;
    this.#connected = { bus, direct };
    for (let serial = 1; serial < this.#lastEarlySerial; serial++) direct.nextSerial();
    onConnect(bus);
    bus.messages
      .subscribe({
        next: (message) => this.incoming.receive(message, uniqueName),
        error: ({ cause }: Error) => this.#onEnd(cause, direct.socketError),
        complete: () => this.#onEnd(undefined, undefined),
      })
      .add(flushAtExit(() => direct.flush()));
    for (const { run } of this.#waiting.splice(0)) run(this.#connected);
    if (this.isWritable)
      for (const emitter of [this.streamEvents, this.events, this.#messageBus]) emitter.emit('connect');
  }

  #onConnectError(error: unknown, needsListener: boolean): void {
    this.#connectError = error;
    this.#state = 'destroyed';
    for (const { cancel } of this.#waiting.splice(0)) cancel();
    if (!this.#connecting.signal.aborted) {
      this.streamEvents.emit('error', error);
      if (needsListener || this.#messageBus.listenerCount('error') > 0) this.events.emit('error', error);
      else process.emitWarning(`cannot connect to D-Bus: ${String(error)}`, 'DBusClientWarning');
    }
    this.streamEvents.emit('close');
  }

  /** `socketError` without a `cause` is a write that found the bus gone, or that the bus left unread. */
  #onEnd(cause: unknown, socketError: Error | undefined): void {
    const error = this.isWritable ? (cause ?? socketError) : undefined;
    const isHangUp = this.#state !== 'destroyed';
    if (isHangUp) this.#state = 'ended';
    if (error !== undefined) {
      this.streamEvents.emit('error', error);
      if (error === cause) this.events.emit('error', error);
      else this.#emitIfListening(error);
    }
    if (isHangUp) for (const emitter of [this.events, this.streamEvents]) emitter.emit('end');
    afterTick(() => this.streamEvents.emit('close'));
  }

  #write(message: Message, handler: ReplyHandler): void {
    const converted = toCore(message);
    if (this.#connected !== undefined) return this.#writeNow(this.#connected, message, converted, handler);
    const fail = (): void =>
      cutOff(handler, new ConnectionClosedError('the connection could not be made', { cause: this.#connectError }));
    if (!this.isWritable) return fail();
    // A bad value must throw now, though there is no socket to encode it for. Only a socket can take a descriptor.
    if (!hasDescriptors(message.signature, converted.body)) encodeMessage({ ...converted, serial: 1 });
    const { _serial, flags } = message;
    this.#whenConnected((connected) => {
      try {
        // The program may have sent the same message again meanwhile, with another serial or other flags.
        this.#writeNow(connected, Object.assign(message, { _serial, flags }), converted, handler);
      } catch (error) {
        handler.reject(error);
      }
    }, fail);
  }

  #writeNow({ direct }: Connected, message: Message, converted: MessageInit, handler: ReplyHandler): void {
    if (!expectsReply(message)) return direct.send(converted, message.serial as number);
    // A program can choose a serial, or send a message again, while that serial still awaits a reply.
    if (!direct.isSerialFree(message.serial as number)) message._serial = direct.nextSerial();
    const onReply = (copy?: CoreMessage): void => {
      try {
        handler.resolve(this.incoming.emitReply(copy));
      } catch (error) {
        handler.reject(error);
      }
    };
    const onError = (error: unknown): void => {
      if (error instanceof CoreError) onReply();
      else if (error instanceof ConnectionClosedError) cutOff(handler, error);
      else handler.reject(error);
    };
    direct.call(converted, message.serial as number, { resolve: onReply, reject: onError });
  }

  /** Emits `error` for a write after a hang-up, without throwing if the program has no listener. */
  #reportDeadConnection(): void {
    if (this.#state === 'ended') this.#emitIfListening(new Error(WRITE_AFTER_END));
  }

  #emitIfListening(error: unknown): void {
    if (this.#messageBus.listenerCount('error') > 0) this.events.emit('error', error);
  }

  readonly #reportUnlessClosed = (error: unknown): void => {
    if (!(error instanceof ConnectionClosedError)) this.events.emit('error', error);
  };

  /** The reply to a call from `send` is only emitted as a `message`. */
  readonly #unawaitedReply: ReplyHandler = {
    resolve: ignore,
    reject: (error) => reportIfThrows(() => this.#reportUnlessClosed(error)),
  };
}
