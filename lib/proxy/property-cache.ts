import type { InterfaceDefinition } from '../schema/definition.js';
import type { Variants } from '../schema/property-values.js';
import { Properties } from '../schema/standard-interfaces.js';
import type { Message } from '../wire/message.js';
import { copyValue } from '../wire/unwrap.js';
import type { Variant } from '../wire/values.js';
import { changesRule } from './property-watch.js';
import { propertyChanges } from './refetches.js';
import { type Remote, standardCall } from './remote.js';
import { ServiceFollower } from './service-follower.js';

/**
 * The property values of one interface that are known to be current. It only ever saves a round trip: whatever it
 * lacks is read from the service, and if it cannot follow the service it stays empty.
 */
export class PropertyCache {
  readonly #definition: InterfaceDefinition;
  readonly #values = new Map<string, Variant>();
  /** When each property last changed, by `#clock`. A reply to a read from before then may be stale. */
  readonly #changedAt = new Map<string, number>();
  #clock = 0;
  #resetAt = 0;
  #isOpen = true;
  readonly close: () => void;

  constructor(remote: Remote, definition: InterfaceDefinition) {
    this.#definition = definition;
    const { handle } = remote;
    handle.checkOpen();
    const follower = new ServiceFollower(
      { ...remote, options: { ...remote.options, autoStart: false } },
      {
        rules: [changesRule(remote)],
        read: () => {
          const keep = this.expect();
          follower.request(standardCall(remote, Properties, 'GetAll', definition.name), {
            resolve: ({ body }) => keep(body[0] as Variants),
            reject: () => undefined,
          });
        },
        signal: (message) => this.#follow(message),
        reset: () => this.#reset(),
        ready: () => undefined,
        error: () => this.close(),
      },
    );
    this.close = () => {
      this.#isOpen = false;
      this.#reset();
      follower.stop();
      unbind();
    };
    const unbind = handle.lifetime.onEnd(this.close);
    follower.start();
  }

  get(name: string): Variant | undefined {
    return copyValue(this.#values.get(name));
  }

  /** Call this when a read is sent. The result keeps the values in its reply that nothing has overtaken. */
  expect(): (values: Variants) => void {
    const sentAt = ++this.#clock;
    return (values) => {
      if (sentAt < this.#resetAt) return;
      for (const [name, variant] of Object.entries(values)) {
        if (sentAt > (this.#changedAt.get(name) ?? 0)) this.#keep(name, variant);
      }
    };
  }

  invalidate(name: string): void {
    if (!(name in this.#definition.properties)) return;
    this.#values.delete(name);
    this.#changedAt.set(name, ++this.#clock);
  }

  #keep(name: string, variant: Variant): void {
    const emits = this.#definition.properties[name]?.emits ?? false;
    if (this.#isOpen && emits !== false) this.#values.set(name, copyValue(variant));
  }

  #follow(message: Message): void {
    const [interfaceName, changed, invalidated] = propertyChanges(message);
    if (interfaceName !== this.#definition.name) return;
    for (const [name, variant] of Object.entries(changed)) {
      this.invalidate(name);
      this.#keep(name, variant);
    }
    for (const name of invalidated) this.invalidate(name);
  }

  #reset(): void {
    this.#values.clear();
    this.#resetAt = ++this.#clock;
  }
}
