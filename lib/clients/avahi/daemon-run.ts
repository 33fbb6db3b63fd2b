import type { MonoTypeOperatorFunction } from 'rxjs';
import { catchError, EMPTY, Observable, throwError } from '../../base/rx.js';
import { type Bus, ConnectionClosedError, DBusError, type Message, type ProxyOf, type Values } from '../../index.js';
import { releaseOf } from '../shared/release.js';
import { Server } from './interfaces.js';

const GONE = ['NoReply', 'ServiceUnknown', 'NameHasNoOwner'].map((name) => `org.freedesktop.DBus.Error.${name}`);

/** Whether a call failed because the daemon or our connection went. */
export function isGone(error: unknown): boolean {
  return error instanceof ConnectionClosedError || (error instanceof DBusError && GONE.includes(error.errorName));
}

/** Ends quietly when the daemon goes. The watch of its name decides what follows. */
export function untilGone<T>(): MonoTypeOperatorFunction<T> {
  return catchError((error: unknown) => (isGone(error) ? EMPTY : throwError(() => error)));
}

export function isSignal<S extends string>(
  message: Message,
  member: string,
  signature: S,
): message is Message<Values<S>> {
  return message.member === member && message.signature === signature;
}

/** One run of the daemon, and the objects that we have in it. The next run uses the same paths for others. */
export class DaemonRun {
  readonly server: ProxyOf<typeof Server>;
  readonly #freeing = new Set<Promise<unknown>>();

  constructor(
    readonly bus: Bus,
    readonly owner: string,
  ) {
    this.server = bus.proxy(Server, { destination: owner });
  }

  /**
   * Has an object while subscribed, and gives its signals. They can come ahead of its path, so one rule takes those of
   * all such objects, which also keeps hundreds of resolvers within the bus's limit on rules.
   */
  hold(
    definition: { readonly name: string },
    make: (server: ProxyOf<typeof Server>) => Promise<string>,
    onMade?: (path: string) => void,
  ): Observable<Message> {
    return new Observable((subscriber) => {
      let path: string | undefined;
      const early: Message[] = [];
      const pass = (message: Message): void => {
        if (path === undefined) early.push(message);
        else if (message.path === path) subscriber.next(message);
      };
      const fail = (error: unknown): void => subscriber.error(error);
      const signals = this.bus.signals({ sender: this.owner, interface: definition.name });
      subscriber.add(signals.subscribe({ next: pass, error: fail }));
      subscriber.add(this.bus.beforeClose(() => fail(new ConnectionClosedError('the connection was closed'))));
      // The reply is never given up on, since only it tells what to free.
      const making = make(this.server.$with({ timeout: Infinity }));
      const free = (made: string): Promise<unknown> => this.#free(definition.name, made);
      const release = releaseOf(this.bus, () => (path === undefined ? making.then(free) : free(path)));
      subscriber.add(() => void release.run());
      making
        .then((made) => {
          if (subscriber.closed) return;
          path = made;
          onMade?.(made);
          early.splice(0).forEach(pass);
        })
        .catch(fail);
    });
  }

  /** Resolves when the daemon has answered each `Free` so far. */
  async freed(): Promise<void> {
    await Promise.all(this.#freeing);
  }

  #free(name: string, path: string): Promise<unknown> {
    const freeing: Promise<unknown> = this.bus
      .call({ destination: this.owner, path, interface: name, member: 'Free' })
      .catch(() => undefined)
      .then(() => this.#freeing.delete(freeing));
    this.#freeing.add(freeing);
    return freeing;
  }
}
