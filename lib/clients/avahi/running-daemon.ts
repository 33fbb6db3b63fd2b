import { Observable } from '../../base/rx.js';
import type { Bus, Message, ProxyOf, Values } from '../../index.js';
import { addCleanup } from '../shared/cleanup.js';
import { Server } from './interfaces.js';

export function isSignal<S extends string>(
  message: Message,
  member: string,
  signature: S,
): message is Message<Values<S>> {
  return message.member === member && message.signature === signature;
}

/** One avahi-daemon process, and the objects that we create in it. After a restart, their paths mean other objects. */
export class RunningDaemon {
  readonly server: ProxyOf<typeof Server>;
  readonly #freeing = new Set<Promise<unknown>>();

  constructor(
    readonly bus: Bus,
    readonly owner: string,
  ) {
    this.server = bus.proxy(Server, { destination: owner });
  }

  /**
   * Creates an object for each subscriber, emits its signals, and frees it afterwards. A signal can arrive before the
   * reply with the object's path, so the match rule covers every path. That also keeps hundreds of resolvers to one rule.
   */
  createObject(
    definition: { readonly name: string },
    create: (server: ProxyOf<typeof Server>) => Promise<string>,
    onCreated?: (path: string) => void,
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
      subscriber.add(this.bus.beforeClose(() => subscriber.complete()));
      // The call has no timeout and is never aborted, since only its reply tells what to free.
      const creating = create(this.server.$with({ timeout: Infinity }));
      const free = (created: string): Promise<unknown> => this.#free(definition.name, created);
      const cleanup = addCleanup(this.bus, () => (path === undefined ? creating.then(free) : free(path)));
      subscriber.add(() => void cleanup.run());
      creating
        .then((created) => {
          if (subscriber.closed) return;
          path = created;
          onCreated?.(created);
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
