import { afterMicrotasks } from '../../base/timers.js';
import { busCall } from '../../calls/call.js';
import type { Handle } from '../../connection/handle.js';
import type { SocketState } from '../../connection/socket-state.js';
import { ConnectionClosedError } from '../../errors.js';
import type { Credentials } from '../../transport/credentials.js';
import { closeAllFds } from '../../transport/unix-fd.js';
import type { Message } from '../../wire/message.js';
import type { Variant } from '../../wire/values.js';
import type { CallTarget } from '../objects/call-target.js';
import type { PathParams } from '../objects/path-pattern.js';
import type { CallContext } from '../service-types.js';

/** The part of `IncomingCall` that a context uses. */
interface ServedCall {
  /** The socket that the call came over. The sender's unique name means nothing on a later socket. */
  readonly socketState: SocketState;
  readonly isAnswered: boolean;
  onAnswered(callback: () => void): void;
}

function toCredentials({ body }: Message): Credentials {
  // The reply may have a descriptor of the caller's process, which we do not pass on.
  closeAllFds(body);
  const found = body[0] as Partial<Record<string, Variant>>;
  return {
    uid: found.UnixUserID?.value as number | undefined,
    pid: found.ProcessID?.value as number | undefined,
    groups: found.UnixGroupIDs?.value as number[] | undefined,
  };
}

/** The last argument of a handler. Its `signal` and `credentials` cost nothing until they are used. */
export class HandlerContext implements CallContext {
  readonly message: Message;
  readonly sender: string | undefined;
  readonly path: string;
  readonly params: PathParams;
  readonly #call: ServedCall;
  readonly #handle: Handle;
  #controller: AbortController | undefined;

  constructor(call: ServedCall, { handle, pattern }: CallTarget, message: Message) {
    this.message = message;
    // On a direct connection no bus has checked the sender field, so it is only the peer's own claim.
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
    // A reply is still sent in the tick in which the connection closes, so the abort waits for the end of that tick.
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

  /** A getter, so that the function still works after `const { credentials } = context`. */
  get credentials(): () => Promise<Credentials> {
    return async () => {
      const { socketState } = this.#call;
      if (socketState.peer !== undefined) return socketState.peer;
      const call = busCall('GetConnectionCredentials', [this.sender ?? ''], 'a{sv}');
      return toCredentials(await new Promise((resolve, reject) => socketState.request(call, { resolve, reject })));
    };
  }
}
