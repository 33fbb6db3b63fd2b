import type { Bus } from '../../index.js';

/** The users of something that BlueZ keeps once for each connection, such as a scan, grouped by a key for that thing. */
export class Groups<Member> {
  readonly #byConnection = new WeakMap<object, Map<string, Set<Member>>>();

  members(bus: Bus, key: string): Member[] {
    return [...(this.#byConnection.get(bus.identity)?.get(key) ?? [])];
  }

  /** Returns the function that removes the member again. */
  join(bus: Bus, key: string, member: Member): () => void {
    const groups = this.#byConnection.get(bus.identity) ?? new Map<string, Set<Member>>();
    const group = groups.get(key) ?? new Set<Member>();
    this.#byConnection.set(bus.identity, groups.set(key, group.add(member)));
    return () => {
      if (group.delete(member) && group.size === 0) groups.delete(key);
    };
  }
}
