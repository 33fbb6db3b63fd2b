import { checkKeys } from '../base/options.js';
import { busCall, callMessage, type MethodCall, NO_OPTIONS } from '../calls/call.js';
import { promiseCall } from '../calls/promise-call.js';
import { messageOf, NameTakenError } from '../errors.js';
import type { BusCaller } from '../routing/bus-rules.js';
import { isBusSignal } from '../routing/name-owners.js';
import { NameFlags, RequestNameReply } from '../schema/daemon-interface.js';
import type { Frame } from '../wire/frame.js';
import type { MessageInit } from '../wire/message.js';
import { BUS_NAME, checkName, WELL_KNOWN_BUS_NAME } from '../wire/names.js';
import type { Handle } from './handle.js';

export interface RequestNameOptions {
  /** Lets a later request with `replaceExisting` take the name from us. */
  readonly allowReplacement?: boolean | undefined;
  /** Takes the name from its owner, if that allows it. */
  readonly replaceExisting?: boolean | undefined;
  /** Waits in line for a name that is taken, and again after being replaced. */
  readonly queue?: boolean | undefined;
}

function requestNameCall(name: string, flags: number): MethodCall {
  return { ...busCall('RequestName', [], 'u'), signature: 'su', body: [name, flags] };
}

/** The well-known names that a connection owns, and which of its handles asked for each. */
export class NameClaims {
  readonly owned = new Set<string>();
  /** The flags of each name that we own or wait for, however it was requested. */
  readonly #claims = new Map<string, number>();
  /** For each name, the handles that asked for it, with the functions that unbind the request from their lifetime. */
  readonly #requesters = new Map<string, Map<Handle, () => void>>();

  /** Follows a message that is addressed to us. */
  observe(frame: Frame): void {
    const acquired = isBusSignal(frame.header, 'NameAcquired', 's');
    if (!acquired && !isBusSignal(frame.header, 'NameLost', 's')) return;
    const name = frame.message.body[0] as string;
    if (acquired && !name.startsWith(':')) this.owned.add(name);
    else this.owned.delete(name);
    if (!acquired && (this.#claims.get(name) ?? 0) & NameFlags.DoNotQueue) this.#claims.delete(name);
  }

  /** Follows the reply to one of our calls. */
  noteReply({ destination, member, body = [] }: MessageInit, frame: Frame): void {
    if (destination !== BUS_NAME || frame.header.signature !== 'u') return;
    const [name, flags] = body as [string, number];
    if (member === 'RequestName' && frame.message.body[0] !== RequestNameReply.Exists) this.#claims.set(name, flags);
    else if (member === 'RequestName' || member === 'ReleaseName') this.#claims.delete(name);
  }

  /** Requests every name again, on a new socket. One that someone else has taken meanwhile gives a warning. */
  restore(bus: BusCaller): void {
    for (const [name, flags] of this.#claims) {
      const warn = (reason: string): void =>
        process.emitWarning(`${name} was lost in a reconnection: ${reason}`, 'DBusNameWarning');
      bus.request(requestNameCall(name, flags), {
        resolve: ({ body }) => (body[0] === RequestNameReply.Exists ? warn('it has another owner now') : undefined),
        reject: (error) => warn(messageOf(error)),
      });
    }
  }

  async request(handle: Handle, name: string, options: RequestNameOptions): Promise<number> {
    checkName(name, WELL_KNOWN_BUS_NAME, 'name');
    handle.checkBus('requestName');
    checkKeys(options, ['allowReplacement', 'replaceExisting', 'queue'], 'name options');
    const flags =
      (options.allowReplacement === true ? NameFlags.AllowReplacement : 0) |
      (options.replaceExisting === true ? NameFlags.ReplaceExisting : 0) |
      (options.queue === true ? 0 : NameFlags.DoNotQueue);
    handle.checkOpen();
    // Noted before the answer, so that a handle that closes in the meantime still gives the name back.
    this.#note(handle, name);
    const reply = await promiseCall(handle, requestNameCall(name, flags), NO_OPTIONS, ({ body }) => body[0] as number);
    if (reply !== RequestNameReply.Exists) return reply;
    this.#forget(name);
    throw new NameTakenError(
      `${name} has another owner; pass { queue: true } to wait for it, or { replaceExisting: true }`,
    );
  }

  async release(handle: Handle, name: string): Promise<number> {
    checkName(name, WELL_KNOWN_BUS_NAME, 'name');
    handle.checkBus('releaseName');
    handle.checkOpen();
    this.#forget(name);
    // Now and not at the reply, so that a reconnection in between does not request the name again.
    this.#claims.delete(name);
    return promiseCall(handle, busCall('ReleaseName', [name], 'u'), NO_OPTIONS, ({ body }) => body[0] as number);
  }

  #note(handle: Handle, name: string): void {
    const requesters = this.#requesters.get(name) ?? new Map<Handle, () => void>();
    this.#requesters.set(name, requesters);
    if (requesters.has(handle)) return;
    const leave = (): void => {
      requesters.delete(handle);
      if (requesters.size > 0) return;
      this.#requesters.delete(name);
      this.#claims.delete(name);
      handle.connection.post(callMessage(busCall('ReleaseName', [name], 'u'), { noReply: true }));
    };
    requesters.set(handle, handle.lifetime.onEnd(leave));
  }

  #forget(name: string): void {
    for (const unbind of this.#requesters.get(name)?.values() ?? []) unbind();
    this.#requesters.delete(name);
  }
}
