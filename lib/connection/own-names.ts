import type { Lifetime } from '../base/lifetime.js';
import { checkKeys } from '../base/options.js';
import { Timer } from '../base/timers.js';
import { DEFAULT_TIMEOUT } from '../base/timeout.js';
import { busCall, type MethodCall, NO_OPTIONS } from '../calls/call.js';
import { type Caller, promiseCall } from '../calls/promise-call.js';
import { messageOf, NameTakenError } from '../errors.js';
import { isBusSignal } from '../routing/name-owners.js';
import { NameFlags, RequestNameReply } from '../schema/daemon-interface.js';
import type { Frame } from '../wire/frame.js';
import type { MessageInit } from '../wire/message.js';
import { BUS_NAME, checkName, isUniqueName, WELL_KNOWN_BUS_NAME } from '../wire/names.js';
import type { SocketState } from './socket-state.js';

/** How many of our lost sockets are remembered. The bus may still count any of them as the owner of a name. */
const MAX_LOST_SOCKETS = 1024;

export interface RequestNameOptions {
  /** Lets a later request with `replaceExisting` take the name from us. */
  readonly allowReplacement?: boolean | undefined;
  /** Takes the name from its owner, if that allows it. */
  readonly replaceExisting?: boolean | undefined;
  /** Waits in line for a name that is taken, and again after being replaced. */
  readonly queue?: boolean | undefined;
}

/** A handle, as far as names go. */
interface Requester extends Caller {
  readonly lifetime: Lifetime;
  checkOpen(): void;
  checkBus(what: string): void;
}

function requestNameCall(name: string, flags: number): MethodCall {
  return { ...busCall('RequestName', [], 'u'), signature: 'su', body: [name, flags] };
}

function flagsOf(options: RequestNameOptions): number {
  checkKeys(options, ['allowReplacement', 'replaceExisting', 'queue'], 'name options');
  return (
    (options.allowReplacement === true ? NameFlags.AllowReplacement : 0) |
    (options.replaceExisting === true ? NameFlags.ReplaceExisting : 0) |
    (options.queue === true ? 0 : NameFlags.DoNotQueue)
  );
}

/** The well-known names that a connection wants, and which of its handles asked for each. */
export class OwnNames {
  /** Those that the present session owns. */
  readonly owned = new Set<string>();
  /** The flags of each name that we own or wait for, however it was requested. */
  readonly #wanted = new Map<string, number>();
  /** For each name, the handles that asked for it, with the functions that unbind the request from their lifetime. */
  readonly #requesters = new Map<string, Map<Requester, () => void>>();
  /** The names whose requests await their answers, once for each request. */
  readonly #pendingRequests: string[] = [];
  /** The unique names of the sockets that we lost on this bus, oldest first. */
  readonly #lostUniqueNames: string[] = [];
  readonly #sockets: { readonly value: SocketState | undefined };
  readonly #onChange: () => void;

  /** `onChange` is called when we get a name, and when a request for one is over. */
  constructor(sockets: { readonly value: SocketState | undefined }, onChange: () => void) {
    this.#sockets = sockets;
    this.#onChange = onChange;
  }

  readonly isRequested = (name: string | undefined): boolean =>
    name !== undefined && this.#pendingRequests.includes(name);

  /** Follows a signal that is addressed to us. */
  observe(frame: Frame): void {
    const acquired = isBusSignal(frame.header, 'NameAcquired', 's');
    if (!acquired && !isBusSignal(frame.header, 'NameLost', 's')) return;
    const name = frame.message.body[0] as string;
    if (!acquired) {
      this.owned.delete(name);
      if ((this.#wanted.get(name) ?? 0) & NameFlags.DoNotQueue) this.#wanted.delete(name);
    } else if (!isUniqueName(name)) {
      this.owned.add(name);
      this.#onChange();
    }
  }

  /** Follows the reply to a user's call. */
  noteReply({ destination, member, body = [] }: MessageInit, frame: Frame): void {
    if (destination !== BUS_NAME || frame.header.signature !== 'u') return;
    const [name, flags] = body as [string, number];
    if (member === 'ReleaseName') this.#wanted.delete(name);
    if (member !== 'RequestName') return;
    if (frame.message.body[0] !== RequestNameReply.Exists) this.#wanted.set(name, flags);
    // A refusal costs us our place in the queue. A claim that does not queue is one that we are getting back.
    else if (!((this.#wanted.get(name) ?? 0) & NameFlags.DoNotQueue)) this.#wanted.delete(name);
  }

  noteLoss({ uniqueName }: SocketState): void {
    if (this.#lostUniqueNames.push(uniqueName) > MAX_LOST_SOCKETS) this.#lostUniqueNames.shift();
  }

  noteRestart(): void {
    this.#lostUniqueNames.length = 0;
  }

  /** Requests every name again, on a new socket. One that someone else has taken meanwhile gives a warning. */
  restore(socketState: SocketState): void {
    for (const name of this.#wanted.keys()) this.#requestAgain(socketState, name);
  }

  async request(handle: Requester, name: string, options: RequestNameOptions): Promise<number> {
    checkName(name, WELL_KNOWN_BUS_NAME, 'name');
    handle.checkBus('requestName');
    const call = requestNameCall(name, flagsOf(options));
    do {
      handle.checkOpen();
      // Noted before the answer, so that a handle that closes in the meantime still gives the name back.
      this.#addRequester(handle, name);
      const reply = await this.#sendRequest(handle, name, call);
      if (reply !== RequestNameReply.Exists) return reply;
    } while (
      (await new Promise((resolve) => this.#waitForLostSocket(name, handle.lifetime, DEFAULT_TIMEOUT, resolve))) &&
      this.#requesters.has(name)
    );
    handle.checkOpen();
    if (!this.#wanted.has(name)) this.#removeRequesters(name);
    throw new NameTakenError(
      `${name} has another owner; pass { queue: true } to wait for it, or { replaceExisting: true }`,
    );
  }

  async release(handle: Requester, name: string): Promise<number> {
    checkName(name, WELL_KNOWN_BUS_NAME, 'name');
    handle.checkBus('releaseName');
    handle.checkOpen();
    this.#removeRequesters(name);
    // Now and not at the reply, so that a reconnection in between does not request the name again.
    this.#wanted.delete(name);
    return promiseCall(handle, busCall('ReleaseName', [name], 'u'), NO_OPTIONS, ({ body }) => body[0] as number);
  }

  async #sendRequest(handle: Requester, name: string, call: MethodCall): Promise<number> {
    this.#pendingRequests.push(name);
    try {
      return await promiseCall(handle, call, NO_OPTIONS, ({ body }) => body[0] as number);
    } finally {
      this.#pendingRequests.splice(this.#pendingRequests.indexOf(name), 1);
      this.#onChange();
    }
  }

  #requestAgain(socketState: SocketState, name: string): void {
    const flags = this.#wanted.get(name);
    if (flags === undefined) return;
    const warn = (reason: string): void =>
      process.emitWarning(`${name} was lost in a reconnection: ${reason}`, 'DBusNameWarning');
    const goOn = (shouldRetry: boolean): void => {
      if (shouldRetry) this.#requestAgain(socketState, name);
      else if (this.#wanted.delete(name)) warn('it has another owner now');
    };
    socketState.call(requestNameCall(name, flags), {
      resolve: ({ body }) =>
        body[0] === RequestNameReply.Exists
          ? this.#waitForLostSocket(name, socketState.lifetime, Infinity, goOn)
          : undefined,
      reject: (error) => warn(messageOf(error)),
    });
  }

  /**
   * After a refusal, waits for as long as the name's owner is a socket that we have lost and the bus has not, and then
   * tells whether to ask again. That is worth it unless another program has the name, or the time has run out.
   */
  #waitForLostSocket(name: string, requester: Lifetime, timeout: number, done: (shouldRetry: boolean) => void): void {
    const socketState = this.#sockets.value;
    if (this.#lostUniqueNames.length === 0) return done(false);
    if (socketState === undefined || socketState.lifetime.hasEnded || requester.hasEnded) return done(true);
    const finish = (shouldRetry: boolean): void => {
      timer.cancel();
      unwatch();
      for (const unbind of unbinds) unbind();
      done(shouldRetry);
    };
    const changed = (owner: string | undefined): void => {
      if (owner === undefined || !this.#lostUniqueNames.includes(owner))
        finish(owner === undefined || socketState.isOurs(owner));
    };
    const timer = new Timer(timeout, () => finish(false));
    const unwatch = socketState.owners.watch(name, { changed, failed: () => finish(false) });
    const unbinds = [socketState.lifetime, requester].map((lifetime) => lifetime.onEnd(() => finish(true)));
  }

  #addRequester(handle: Requester, name: string): void {
    const requesters = this.#requesters.get(name) ?? new Map<Requester, () => void>();
    this.#requesters.set(name, requesters);
    if (requesters.has(handle)) return;
    const leave = (): void => {
      requesters.delete(handle);
      if (requesters.size > 0) return;
      this.#requesters.delete(name);
      this.#wanted.delete(name);
      this.#sockets.value?.callWithoutReply(busCall('ReleaseName', [name], 'u'));
    };
    requesters.set(handle, handle.lifetime.onEnd(leave));
  }

  #removeRequesters(name: string): void {
    for (const unbind of this.#requesters.get(name)?.values() ?? []) unbind();
    this.#requesters.delete(name);
  }
}
