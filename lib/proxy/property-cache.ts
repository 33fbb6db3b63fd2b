import type { InterfaceDefinition } from '../schema/definition.js';
import { copyValue } from '../wire/unwrap.js';
import type { Variant } from '../wire/values.js';
import type { InterfaceMirror } from './mirror/interface-mirror.js';
import { mirrorObject } from './mirror/object-mirror.js';
import type { Remote } from './remote.js';

/** A mirror that only ever saves a round trip. What it lacks, its user reads; if it cannot follow the service, it is empty. */
export class PropertyCache {
  readonly close: () => void;
  readonly #definition: InterfaceDefinition;
  #mirror: () => InterfaceMirror | undefined = () => undefined;

  constructor(remote: Remote, definition: InterfaceDefinition) {
    remote.handle.checkOpen();
    const unstarted = { ...remote, options: { ...remote.options, autoStart: false } };
    const subscription = remote.handle
      .stream<never>((sink) => (this.#mirror = mirrorObject(unstarted, sink, () => ({ definition }))))
      .subscribe({ error: () => undefined });
    this.close = () => subscription.unsubscribe();
    this.#definition = definition;
  }

  get(name: string): Variant | undefined {
    return this.#definition.properties[name]?.emits === false ? undefined : copyValue(this.#mirror()?.peek(name));
  }

  /** Call this when a `Get` is sent. The result keeps its answer, unless something has overtaken it. */
  beginGet(name: string): (variant: Variant) => void {
    const keep = this.#mirror()?.expect(name);
    return (variant) => keep?.(copyValue(variant));
  }

  invalidate(name: string): void {
    this.#mirror()?.hear({}, [name]);
  }
}
