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

/** The options of `bus.requestName`. */
export interface RequestNameOptions {
  /** Lets a later request with `replaceExisting` take the name from us. */
  readonly allowReplacement?: boolean | undefined;
  /** Takes the name from its current owner, if that owner has set `allowReplacement`. */
  readonly replaceExisting?: boolean | undefined;
  /** Joins the name's queue if the name has another owner, and rejoins the queue after being replaced. */
  readonly queue?: boolean | undefined;
}

/** The part of `Handle` that `OwnNames` uses. */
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

/**
 * The well-known names that a connection owns or wants. They are requested again after a reconnection, and each name
 * is released when the last handle that requested it is closed.
 */
export class OwnNames {
  /** The names that the current socket owns. */
  readonly owned = new Set<string>();
  /** The flags of each name that we own or are queued for, including names from a raw `RequestName` call. */
  readonly #wanted = new Map<string, number>();
  /** The handles that requested each name, each with the function that stops listening for its close. */
  readonly #requesters = new Map<string, Map<Requester, () => void>>();
  /** The name of each `RequestName` call that has no reply yet. */
  readonly #pendingRequests: string[] = [];
  /** The unique names of the sockets that we lost on this bus, oldest first. */
  #lostUniqueNames: string[] = [];
  readonly #currentSocket: { readonly value: SocketState | undefined };
  readonly #onChange: () => void;

  /** `onChange` is called when we acquire a name, and when a `RequestName` call settles. */
  constructor(currentSocket: { readonly value: SocketState | undefined }, onChange: () => void) {
    this.#currentSocket = currentSocket;
    this.#onChange = onChange;
  }

  readonly isRequested = (name: string | undefined): boolean =>
    name !== undefined && this.#pendingRequests.includes(name);

  /** Tracks `NameAcquired` and `NameLost`, given each signal that is addressed to us. */
  observe(frame: Frame): void {
    if (isBusSignal(frame.header, 'NameAcquired', 's')) {
      const name = frame.message.body[0] as string;
      if (isUniqueName(name)) return;
      this.owned.add(name);
      this.#onChange();
    } else if (isBusSignal(frame.header, 'NameLost', 's')) {
      const name = frame.message.body[0] as string;
      this.owned.delete(name);
      if (this.#isWantedWithoutQueue(name)) this.#wanted.delete(name);
    }
  }

  /** Tracks `RequestName` and `ReleaseName`, given each of the user's calls together with its reply. */
  noteReply({ destination, member, body = [] }: MessageInit, reply: Frame): void {
    if (destination !== BUS_NAME || reply.header.signature !== 'u') return;
    const [name, flags] = body as [string, number];
    if (member === 'ReleaseName') this.#wanted.delete(name);
    if (member !== 'RequestName') return;
    // A refusal removes us from the name's queue, so the name is no longer wanted. If the name was wanted without
    // queueing, `restore` is still trying to get it back, so it stays wanted.
    if (reply.message.body[0] !== RequestNameReply.Exists) this.#wanted.set(name, flags);
    else if (!this.#isWantedWithoutQueue(name)) this.#wanted.delete(name);
  }

  noteLoss({ uniqueName }: SocketState): void {
    this.#lostUniqueNames = [...this.#lostUniqueNames, uniqueName].slice(-MAX_LOST_SOCKETS);
  }

  noteRestart(): void {
    this.#lostUniqueNames = [];
  }

  /** Requests every wanted name on a new socket. Emits a warning if another program has taken one meanwhile. */
  restore(socketState: SocketState): void {
    for (const name of this.#wanted.keys()) this.#requestAgain(socketState, name);
  }

  async request(handle: Requester, name: string, options: RequestNameOptions): Promise<number> {
    checkName(name, WELL_KNOWN_BUS_NAME, 'name');
    handle.checkBus('requestName');
    const call = requestNameCall(name, flagsOf(options));
    let shouldRetry: boolean;
    do {
      handle.checkOpen();
      // Added before the reply, so that the name is released even if the handle is closed while the call is pending.
      this.#addRequester(handle, name);
      const reply = await this.#sendRequest(handle, name, call);
      if (reply !== RequestNameReply.Exists) return reply;
      shouldRetry = await new Promise((done) => this.#waitForLostSocket(name, handle.lifetime, DEFAULT_TIMEOUT, done));
    } while (shouldRetry && this.#requesters.has(name));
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
    // Deleted before the reply, so that a reconnection in between does not request the name again.
    this.#wanted.delete(name);
    return promiseCall(handle, busCall('ReleaseName', [name], 'u'), NO_OPTIONS, ({ body }) => body[0] as number);
  }

  #isWantedWithoutQueue(name: string): boolean {
    return ((this.#wanted.get(name) ?? 0) & NameFlags.DoNotQueue) !== 0;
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
    const retryOrWarn = (shouldRetry: boolean): void => {
      if (shouldRetry) this.#requestAgain(socketState, name);
      else if (this.#wanted.delete(name)) warn('it has another owner now');
    };
    socketState.callUnlessClosed(requestNameCall(name, flags), {
      resolve: ({ body }) => {
        if (body[0] !== RequestNameReply.Exists) return;
        this.#waitForLostSocket(name, socketState.lifetime, Infinity, retryOrWarn);
      },
      reject: (error) => warn(messageOf(error)),
    });
  }

  /**
   * The bus may refuse a name because it has not yet noticed that our previous socket is dead. This waits while one of
   * our lost sockets owns the name. It calls `done(true)` if the name is free or ours, or if the socket or `lifetime`
   * has ended. It calls `done(false)` if another program owns the name, the watch fails or the timeout passes.
   */
  #waitForLostSocket(name: string, lifetime: Lifetime, timeout: number, done: (shouldRetry: boolean) => void): void {
    const socketState = this.#currentSocket.value;
    if (this.#lostUniqueNames.length === 0) return done(false);
    if (socketState === undefined || socketState.lifetime.hasEnded || lifetime.hasEnded) return done(true);
    const finish = (shouldRetry: boolean): void => {
      for (const cleanup of cleanups) cleanup();
      done(shouldRetry);
    };
    const changed = (owner: string | undefined): void => {
      if (owner === undefined) finish(true);
      else if (!this.#lostUniqueNames.includes(owner)) finish(socketState.isOurs(owner));
    };
    const timer = new Timer(timeout, () => finish(false));
    const cleanups = [
      () => timer.cancel(),
      socketState.owners.watch(name, { changed, failed: () => finish(false) }),
      socketState.lifetime.onEnd(() => finish(true)),
      lifetime.onEnd(() => finish(true)),
    ];
  }

  #addRequester(handle: Requester, name: string): void {
    const requesters = this.#requesters.get(name) ?? new Map<Requester, () => void>();
    this.#requesters.set(name, requesters);
    if (requesters.has(handle)) return;
    const onClose = (): void => {
      requesters.delete(handle);
      if (requesters.size > 0) return;
      this.#requesters.delete(name);
      this.#wanted.delete(name);
      this.#currentSocket.value?.callWithoutReply(busCall('ReleaseName', [name], 'u'));
    };
    requesters.set(handle, handle.lifetime.onEnd(onClose));
  }

  #removeRequesters(name: string): void {
    for (const stopListening of this.#requesters.get(name)?.values() ?? []) stopListening();
    this.#requesters.delete(name);
  }
}
