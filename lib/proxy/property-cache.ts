import type { InterfaceDefinition } from '../schema/definition.js';
import { copyValue } from '../wire/unwrap.js';
import type { Variant } from '../wire/values.js';
import { mirrorObject, type ObjectMirror } from './mirror/object-mirror.js';
import type { OwnerFollower } from './mirror/owner-follower.js';
import type { Remote } from './remote.js';

/** The cache of `$cached()`. It only saves round trips: if it cannot follow the service, it is empty and `get` asks. */
export class PropertyCache {
  readonly close: () => void;
  readonly #definition: InterfaceDefinition;
  #follower: OwnerFollower<ObjectMirror> | undefined;

  constructor(remote: Remote, definition: InterfaceDefinition) {
    remote.handle.checkOpen();
    const withoutAutoStart = { ...remote, options: { ...remote.options, autoStart: false } };
    const options = { path: remote.path, interface: definition.name, definition };
    const subscription = remote.handle
      .stream<never>((sink) => (this.#follower = mirrorObject(withoutAutoStart, sink, options)))
      .subscribe({ error: () => undefined });
    this.close = () => subscription.unsubscribe();
    this.#definition = definition;
  }

  get(name: string): Variant | undefined {
    if (this.#definition.properties[name]?.emits === false) return undefined;
    return copyValue(this.#follower?.mirror?.properties.currentValue(name));
  }

  /** Call this when sending a `Get`. The returned function caches the reply, unless a signal has overtaken it. */
  beginGet(name: string): (variant: Variant) => void {
    const cacheReply = this.#follower?.mirror?.properties.beginGet(name);
    return (variant) => cacheReply?.(copyValue(variant));
  }

  invalidate(name: string): void {
    this.#follower?.mirror?.properties.applyChanges({}, [name]);
  }
}
