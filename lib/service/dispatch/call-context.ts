import { afterMicrotasks } from '../../base/timers.js';
import { busCall } from '../../calls/call.js';
import type { Handle } from '../../connection/handle.js';
import type { SocketState } from '../../connection/socket-state.js';
import { ConnectionClosedError } from '../../errors.js';
import type { Credentials } from '../../transport/credentials.js';
import { closeAllFds } from '../../transport/unix-fd.js';
import type { Message } from '../../wire/message.js';
import type { Variant } from '../../wire/values.js';
import type { PathParams, PathPattern } from '../objects/path-pattern.js';
import type { CallContext } from '../service-types.js';

/** An incoming call, as its contexts see it. */
export interface ServedCall {
  /** The socket that it came over. Its sender's name means nothing on any other. */
  readonly socketState: SocketState;
  readonly isAnswered: boolean;
  onAnswered(callback: () => void): void;
}

function toCredentials({ body }: Message): Credentials {
  // It may hold a descriptor of the caller's process, which nobody is given.
  closeAllFds(body);
  const found = body[0] as Partial<Record<string, Variant>>;
  return {
    uid: found.UnixUserID?.value as number | undefined,
    pid: found.ProcessID?.value as number | undefined,
    groups: found.UnixGroupIDs?.value as number[] | undefined,
  };
}

/** What a handler knows of its call. The costly parts are made when they are first used. */
export class HandlerContext implements CallContext {
  readonly message: Message;
  readonly sender: string | undefined;
  readonly path: string;
  readonly params: PathParams;
  readonly #call: ServedCall;
  readonly #handle: Handle;
  #controller: AbortController | undefined;

  constructor(call: ServedCall, { handle, pattern }: { handle: Handle; pattern: PathPattern }, message: Message) {
    this.message = message;
    // With no bus to stamp it, a sender is only the peer's own claim.
    this.sender = call.socketState.peer === undefined ? message.sender : undefined;
    this.path = message.path ?? '/';
    this.params = pattern.paramsOf(this.path);
    this.#call = call;
    this.#handle = handle;
  }

  get signal(): AbortSignal {
    if (this.#controller !== undefined) return this.#controller.signal;
    const controller = (this.#controller = new AbortController());
    const call = this.#call;
    if (call.isAnswered) return controller.signal;
    const { lifetime, owners } = call.socketState;
    const abort = (reason: string): void => controller.abort(new ConnectionClosedError(reason));
    // Not in the tick of the closing, in which a reply still goes out.
    const ended = (): void => afterMicrotasks(() => (call.isAnswered ? undefined : abort('the connection has ended')));
    const changed = (owner: string | undefined): void =>
      owner === undefined ? abort('the caller has left the bus') : undefined;
    for (const scope of [lifetime, this.#handle.lifetime]) {
      if (scope.hasEnded) abort('the connection has ended');
      else call.onAnswered(scope.onEnd(ended));
    }
    if (this.sender !== undefined && !controller.signal.aborted)
      call.onAnswered(owners.watch(this.sender, { changed, failed: () => undefined }));
    return controller.signal;
  }

  /** A property, so that it still works when it is taken off the context. */
  get credentials(): () => Promise<Credentials> {
    return async () => {
      const { socketState } = this.#call;
      if (socketState.peer !== undefined) return socketState.peer;
      const call = busCall('GetConnectionCredentials', [this.sender ?? ''], 'a{sv}');
      return toCredentials(await new Promise((resolve, reject) => socketState.request(call, { resolve, reject })));
    };
  }
}
