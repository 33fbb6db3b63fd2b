import { NameFlags, ReleaseNameReply, RequestNameReply } from '../schema/daemon-interface.js';
import type { Client } from './client.js';

interface NameRequest {
  readonly client: Client;
  flags: number;
}

/** For each well-known name, the queue of clients that have requested it. The first one is the owner. */
export class NameQueues {
  readonly #queues = new Map<string, NameRequest[]>();
  readonly #owned = new Map<Client, Set<string>>();
  readonly #onChange: (name: string, from: Client | undefined, to: Client | undefined) => void;

  constructor(onChange: (name: string, from: Client | undefined, to: Client | undefined) => void) {
    this.#onChange = onChange;
  }

  names(): string[] {
    return [...this.#queues.keys()];
  }

  queueOf(name: string): Client[] {
    return this.#queues.get(name)?.map(({ client }) => client) ?? [];
  }

  ownedBy(client: Client): ReadonlySet<string> | undefined {
    return this.#owned.get(client);
  }

  request(client: Client, name: string, flags: number): number {
    const [owner, ...waiting] = this.#queues.get(name) ?? [];
    if (owner?.client === client) {
      owner.flags = flags;
      return RequestNameReply.AlreadyOwner;
    }
    const request = { client, flags };
    const others = waiting.filter((each) => each.client !== client);
    if (owner === undefined || (flags & NameFlags.ReplaceExisting && owner.flags & NameFlags.AllowReplacement)) {
      const oldOwnerWaits = owner !== undefined && !(owner.flags & NameFlags.DoNotQueue);
      this.#set(name, oldOwnerWaits ? [request, owner, ...others] : [request, ...others]);
      return RequestNameReply.PrimaryOwner;
    }
    if (flags & NameFlags.DoNotQueue) {
      this.#set(name, [owner, ...others]);
      return RequestNameReply.Exists;
    }
    // As in dbus-daemon, a client that asked to replace the owner moves to the front of those waiting.
    if (flags & NameFlags.ReplaceExisting) this.#set(name, [owner, request, ...others]);
    else if (others.length === waiting.length) this.#set(name, [owner, ...waiting, request]);
    else this.#set(name, [owner, ...waiting.map((each) => (each.client === client ? request : each))]);
    return RequestNameReply.InQueue;
  }

  release(client: Client, name: string): number {
    const queue = this.#queues.get(name);
    if (queue === undefined) return ReleaseNameReply.NonExistent;
    const rest = queue.filter((each) => each.client !== client);
    if (rest.length === queue.length) return ReleaseNameReply.NotOwner;
    this.#set(name, rest);
    return ReleaseNameReply.Released;
  }

  releaseAll(client: Client): void {
    for (const name of this.names()) this.release(client, name);
    this.#owned.delete(client);
  }

  #set(name: string, queue: NameRequest[]): void {
    const from = this.#queues.get(name)?.[0]?.client;
    const to = queue[0]?.client;
    if (to === undefined) this.#queues.delete(name);
    else this.#queues.set(name, queue);
    if (from === to) return;
    if (from !== undefined) this.#owned.get(from)?.delete(name);
    if (to !== undefined) this.#owned.set(to, (this.#owned.get(to) ?? new Set<string>()).add(name));
    this.#onChange(name, from, to);
  }
}
