import { busCall, NO_OPTIONS } from '../calls/call.js';
import { promiseCall } from '../calls/promise-call.js';
import type { Handle } from '../connection/handle.js';
import { ConnectionClosedError } from '../errors.js';
import type { Credentials } from '../transport/credentials.js';
import type { Message } from '../wire/message.js';
import type { Variant } from '../wire/values.js';
import type { PathParams, PathPattern } from './path-pattern.js';
import type { CallContext } from './service-types.js';

function toCredentials({ body }: Message): Credentials {
  const found = body[0] as Partial<Record<string, Variant>>;
  return {
    uid: found.UnixUserID?.value as number | undefined,
    pid: found.ProcessID?.value as number | undefined,
    groups: found.UnixGroupIDs?.value as number[] | undefined,
  };
}

/** What a handler knows of its call. The costly parts are made when they are first used. */
export class Context implements CallContext {
  readonly message: Message;
  readonly sender: string | undefined;
  readonly path: string;
  readonly params: PathParams;
  readonly #handle: Handle;
  #controller: AbortController | undefined;
  #releases: (() => void)[] | undefined;
  #isOver = false;

  constructor(handle: Handle, pattern: PathPattern, message: Message) {
    this.message = message;
    // With no bus to stamp it, a sender is only the peer's own claim.
    this.sender = handle.connection.peer === undefined ? message.sender : undefined;
    this.path = message.path ?? '/';
    this.params = pattern.paramsOf(this.path);
    this.#handle = handle.about(this.sender);
  }

  get signal(): AbortSignal {
    if (this.#controller !== undefined) return this.#controller.signal;
    const controller = (this.#controller = new AbortController());
    if (this.#isOver) return controller.signal;
    const { connection, lifetime } = this.#handle;
    const abort = (reason: string): void => controller.abort(new ConnectionClosedError(reason));
    this.#releases = [lifetime.onEnd(() => abort('the connection has ended'))];
    if (this.sender !== undefined && !lifetime.hasEnded) {
      const changed = (owner: string | undefined): void =>
        owner === undefined ? abort('the caller has left the bus') : undefined;
      this.#releases.push(connection.owners.watch(this.sender, { changed, failed: () => undefined }));
    }
    return controller.signal;
  }

  /** A property, so that it still works when it is taken off the context. */
  get credentials(): () => Promise<Credentials> {
    return () => {
      const { peer } = this.#handle.connection;
      if (peer !== undefined) return Promise.resolve(peer);
      return promiseCall(
        this.#handle,
        busCall('GetConnectionCredentials', [this.sender ?? ''], 'a{sv}'),
        NO_OPTIONS,
        toCredentials,
      );
    };
  }

  /** The call has been answered. */
  static finish(context: Context): void {
    context.#isOver = true;
    if (context.#releases !== undefined) for (const release of context.#releases) release();
  }
}
