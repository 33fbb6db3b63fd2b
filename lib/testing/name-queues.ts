import { NameFlags, ReleaseNameReply, RequestNameReply } from '../schema/daemon-interface.js';

interface NameRequest<C> {
  readonly client: C;
  flags: number;
}

/** For each well-known name, its owner and then those who wait for it. */
export class NameQueues<C> {
  readonly #queues = new Map<string, NameRequest<C>[]>();
  readonly #owned = new Map<C, Set<string>>();
  readonly #onChange: (name: string, from: C | undefined, to: C | undefined) => void;

  constructor(onChange: (name: string, from: C | undefined, to: C | undefined) => void) {
    this.#onChange = onChange;
  }

  names(): string[] {
    return [...this.#queues.keys()];
  }

  /** The owner first. */
  queueOf(name: string): C[] {
    return this.#queues.get(name)?.map(({ client }) => client) ?? [];
  }

  ownedBy(client: C): ReadonlySet<string> | undefined {
    return this.#owned.get(client);
  }

  request(client: C, name: string, flags: number): number {
    const [owner, ...waiting] = this.#queues.get(name) ?? [];
    if (owner?.client === client) {
      owner.flags = flags;
      return RequestNameReply.AlreadyOwner;
    }
    const request = { client, flags };
    const others = waiting.filter((each) => each.client !== client);
    if (owner === undefined || (flags & NameFlags.ReplaceExisting && owner.flags & NameFlags.AllowReplacement)) {
      this.#set(name, [
        request,
        ...(owner === undefined || owner.flags & NameFlags.DoNotQueue ? [] : [owner]),
        ...others,
      ]);
      return RequestNameReply.PrimaryOwner;
    }
    if (flags & NameFlags.DoNotQueue) {
      this.#set(name, [owner, ...others]);
      return RequestNameReply.Exists;
    }
    // As in dbus-daemon, one who asked to replace the owner goes to the front of the line.
    if (flags & NameFlags.ReplaceExisting) this.#set(name, [owner, request, ...others]);
    else if (others.length === waiting.length) this.#set(name, [owner, ...waiting, request]);
    else this.#set(name, [owner, ...waiting.map((each) => (each.client === client ? request : each))]);
    return RequestNameReply.InQueue;
  }

  release(client: C, name: string): number {
    const queue = this.#queues.get(name);
    if (queue === undefined) return ReleaseNameReply.NonExistent;
    const rest = queue.filter((each) => each.client !== client);
    if (rest.length === queue.length) return ReleaseNameReply.NotOwner;
    this.#set(name, rest);
    return ReleaseNameReply.Released;
  }

  releaseAll(client: C): void {
    for (const name of this.names()) this.release(client, name);
    this.#owned.delete(client);
  }

  #set(name: string, queue: NameRequest<C>[]): void {
    const [from, to] = [this.#queues.get(name)?.[0]?.client, queue[0]?.client];
    if (to === undefined) this.#queues.delete(name);
    else this.#queues.set(name, queue);
    if (from === to) return;
    if (from !== undefined) this.#owned.get(from)?.delete(name);
    if (to !== undefined) this.#owned.set(to, (this.#owned.get(to) ?? new Set<string>()).add(name));
    this.#onChange(name, from, to);
  }
}
