import { EventEmitter } from 'node:events';
import type { Message as CoreMessage } from '../index.js';
import { runListeners } from './listeners.js';
import { fromCore, type Message } from './message.js';
import { closeDescriptors } from './values.js';

/** The name of a signal's event on `bus._signals`. Programs build the same text, so the order of the keys matters. */
export function signalEventName({
  path,
  interface: name,
  member,
}: Pick<CoreMessage, 'path' | 'interface' | 'member'>): string {
  return JSON.stringify({ path, interface: name, member });
}

/** Emits the messages that arrive. A message is converted only if something listens, and then only once. */
export class IncomingMessages {
  /** The value of `bus._signals`. */
  readonly signals = new EventEmitter().setMaxListeners(0);
  readonly #emitters: readonly EventEmitter[];
  #current: CoreMessage | undefined;
  #converted: Message | undefined;

  /** Each of `emitters` emits `'message'`. */
  constructor(emitters: readonly EventEmitter[]) {
    this.#emitters = emitters;
  }

  /** Takes every message first. A reply to us waits for `emitReply`, since the call may be one of dbus-rx's own. */
  receive(message: CoreMessage, uniqueName: string): void {
    this.#current = message;
    this.#converted = undefined;
    const { type, destination = uniqueName, replySerial } = message;
    if (replySerial !== undefined && destination === uniqueName) return;
    this.#emit();
    // A monitor also receives the signals that are addressed to other connections.
    const isForUs = destination === uniqueName || !destination.startsWith(':');
    if (type !== 'signal' || !isForUs || this.signals.eventNames().length === 0) return;
    const event = signalEventName(message);
    if (this.signals.listenerCount(event) > 0) runListeners(() => this.signals.emit(event, this.#convert()));
  }

  /** Emits and returns the reply that is being delivered. `copy` is the caller's copy, with descriptors of its own. */
  emitReply(copy?: CoreMessage): Message {
    this.#current = copy ?? this.#current;
    const reply = this.#convert();
    this.#emit();
    return reply;
  }

  /** Converts a handler's copy of a call. If listeners have seen the call, the handler shares their descriptors. */
  convertCall(copy: CoreMessage): Message {
    const seen = this.#converted;
    if (seen?.serial !== copy.serial || seen.sender !== copy.sender) return fromCore(copy);
    if (copy !== this.#current) closeDescriptors(copy.body);
    return seen;
  }

  #convert(): Message {
    return (this.#converted ??= fromCore(this.#current as CoreMessage));
  }

  #emit(): void {
    for (const emitter of this.#emitters)
      if (emitter.listenerCount('message') > 0) runListeners(() => emitter.emit('message', this.#convert()));
  }
}
