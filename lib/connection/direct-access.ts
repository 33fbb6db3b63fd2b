import type { ReplyHandler } from '../calls/call.js';
import { publishSent } from '../calls/diagnostics.js';
import type { MessageInit } from '../wire/message.js';
import type { Handle } from './handle.js';
import type { SocketState } from './socket-state.js';

/**
 * What the stand-in for dbus-next needs beyond the public API. A message is written before the method returns, with the
 * caller's serial, and a bad value throws. No queue or limit applies, so it suits only a connection that does not
 * reconnect and has no `maxPendingCalls`.
 */
export class DirectAccess {
  readonly #handle: Handle;
  readonly #socketState: SocketState;
  readonly #beforeWrite: () => void;

  /** `beforeWrite` sends what must not be overtaken, such as the property changes of this tick. */
  constructor(handle: Handle, beforeWrite: () => void) {
    this.#handle = handle;
    this.#socketState = handle.connection.currentSocket.value as SocketState;
    this.#beforeWrite = beforeWrite;
  }

  /** The error that destroyed the socket, even one such as `EPIPE` that the connection treats as a hang-up. */
  get socketError(): Error | undefined {
    return this.#socketState.link.socket.errored ?? undefined;
  }

  /** Reserves a serial. */
  nextSerial(): number {
    return this.#handle.connection.calls.nextSerial();
  }

  /** Whether `call` can use a serial that did not come from `nextSerial`, or that has been used before. */
  isSerialFree(serial: number): boolean {
    return this.#handle.connection.calls.isFree(serial);
  }

  /** Whether a message's sender is, or owns, a name that a subscription has as its `sender`. */
  isOwner(sender: string, name: string): boolean {
    return sender === name || this.#socketState.owners.namesOf(sender)?.has(name) === true;
  }

  /** Writes a message that awaits no reply. */
  send(message: MessageInit, serial: number): void {
    this.#handle.checkOpen();
    this.#beforeWrite();
    this.#socketState.outbox.write(message, serial);
    this.#socketState.outbox.flush();
    publishSent(this.#socketState.uniqueName, message, serial);
  }

  /** Writes a call that never times out. `handler` receives the outcome. */
  call(message: MessageInit, serial: number, handler: ReplyHandler): void {
    this.send(message, serial);
    const handle = this.#handle;
    const call = { serial, message, returns: undefined, timeout: Infinity, signal: undefined, handler, handle };
    handle.connection.calls.add(call, this.#socketState.uniqueName);
  }

  /** Writes what the connection has queued in this tick, such as the `AddMatch` of a new subscription. */
  flush(): void {
    this.#beforeWrite();
    this.#socketState.outbox.flush();
  }
}
