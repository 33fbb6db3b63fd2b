import { all, andThen, type MaybePromise, orElse } from '../../base/maybe-promise.js';
import { setOwn } from '../../base/plain-object.js';
import { checkVariant, encodeProperty, type Variants } from '../../schema/property-values.js';
import { closeEach, OwnedFd, sentFdsOf } from '../../transport/unix-fd.js';
import type { OpenFd } from '../../wire/descriptors.js';
import { copyValue } from '../../wire/unwrap.js';
import type { Variant } from '../../wire/values.js';
import type { ReadContext } from '../service-types.js';
import type { ExportedInterface } from './exported-interface.js';

/** Receives the error of a getter that has failed, or of a value that cannot be sent. */
export type ReadFailureHandler = (error: unknown, name: string) => void;

/**
 * One read of some properties of an exported object, for a reply or an announcement. Each value is checked and copied
 * as it arrives, so the program may change the original while other getters are still running.
 */
export class PropertyRead {
  readonly exported: ExportedInterface;
  readonly path: string;
  /** A promise that resolves when all getters have settled, or a plain value if no getter was async. */
  readonly finished: MaybePromise<unknown>;
  readonly #names: readonly string[];
  readonly #onFailure: ReadFailureHandler;
  readonly #values = new Map<string, Variant>();
  readonly #pending = new Set<string>();
  /** The descriptors that getters have opened and returned, which are ours to close. */
  readonly #fds: OpenFd[] = [];
  #isReleased = false;

  /** Calls the getters. Properties without a getter are read by `takeCurrentValues`. */
  constructor(
    exported: ExportedInterface,
    names: readonly string[],
    context: ReadContext,
    onFailure: ReadFailureHandler,
  ) {
    this.exported = exported;
    this.path = context.path;
    this.#names = names;
    this.#onFailure = onFailure;
    this.finished = all(names.map((name) => this.#callGetter(name, context)));
  }

  /** The properties whose getters have not settled yet. */
  get pending(): string[] {
    return [...this.#pending];
  }

  /** The values so far. A property is left out if it is absent, has failed or is pending. */
  get values(): Variants {
    const values = {};
    for (const name of this.#names) if (this.#values.has(name)) setOwn(values, name, this.#values.get(name));
    return values;
  }

  includes(name: string): boolean {
    return this.#names.includes(name);
  }

  /** Reads the properties that need no getter, such as constants and `BehaviorSubject`s. */
  takeCurrentValues(): this {
    for (const name of this.#names) {
      const current = this.exported.sources.get(name)?.current;
      try {
        if (current !== undefined) this.#store(name, current());
      } catch (error) {
        this.#onFailure(error, name);
      }
    }
    return this;
  }

  /** Closes the getters' descriptors, including any that arrive later. Call it once the values have been encoded. */
  release(): void {
    this.#isReleased = true;
    closeEach(this.#fds.splice(0));
  }

  #callGetter(name: string, context: ReadContext): MaybePromise<unknown> {
    const get = this.exported.sources.get(name)?.get;
    if (get === undefined) return undefined;
    const fdCount = OwnedFd.count;
    const onValue = (value: unknown): void => {
      const variant = this.#store(name, value);
      this.#pending.delete(name);
      const sent = variant === undefined ? [] : sentFdsOf(value, { signature: 'v', body: [variant] });
      // A descriptor from before the read is one that the program stores, and will return again.
      this.#fds.push(...sent.filter((fd) => OwnedFd.isNewSince(fdCount, fd)));
      if (this.#isReleased) this.release();
    };
    const onError = (error: unknown): void => {
      this.#pending.delete(name);
      this.#onFailure(error, name);
    };
    this.#pending.add(name);
    return orElse(() => andThen(get(context), onValue), onError);
  }

  #store(name: string, value: unknown): Variant | undefined {
    const property = this.exported.definition.properties[name];
    if (property === undefined || (value === undefined && property.optional)) return undefined;
    const variant = encodeProperty(name, property, value);
    checkVariant(name, variant);
    this.#values.set(name, copyValue(variant));
    return variant;
  }
}
