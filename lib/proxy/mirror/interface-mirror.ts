import { isDeepStrictEqual } from 'node:util';
import { isEmpty } from '../../base/is-empty.js';
import { getOwn, setOwn } from '../../base/plain-object.js';
import type { InterfaceDefinition } from '../../schema/definition.js';
import type { Variants } from '../../schema/property-values.js';
import { Properties } from '../../schema/standard-interfaces.js';
import type { Variant } from '../../wire/values.js';
import { standardCall } from '../remote.js';
import type { Owner } from './owner-follower.js';
import type { Failure } from './read-failure.js';
import { type Read, ReadLoop } from './read-loop.js';

/** How many milliseconds a state waits for the read that completes it. After that, it goes out as it is. */
const MAX_HOLD = 1000;

/** Stands among the stale names for those that we may not know of. */
const ALL = '';

const NONE: readonly string[] = [];

/** What a view wants of an interface. */
export interface Interest {
  /** Without one, every property is wanted, and any may be absent. */
  readonly definition?: InterfaceDefinition | undefined;
  /** The one property, if no other is wanted. */
  readonly only?: string;
  /** Takes each new state, which is only lent. Without it, what goes stale is left for the view to read, and failures too. */
  readonly show?: (values: Variants, changed: readonly string[]) => void;
}

/**
 * The properties of one interface of one object of one owner, as raw variants, and which of them are out of date. A
 * signal and the read that it causes make one new state.
 */
export class InterfaceMirror {
  readonly #owner: Owner;
  readonly #path: string;
  readonly #name: string;
  readonly #interest: Interest;
  readonly #loop: ReadLoop;
  readonly #values: Record<string, Variant> = {};
  readonly #stale: Set<string>;
  /** Required properties that were left out of a whole set. Some services do that when a getter fails, so `Get` decides. */
  readonly #omitted = new Set<string>();
  /** The changes that the view has yet to see. */
  #unseen = NONE;
  /** When a signal last spoke of each property, and of them all. A read that was sent before then may be older. */
  readonly #heardAt = new Map<string, number>();
  #replacedAt = 0;
  #clock = 0;
  #isLoaded = false;
  /** While some state waits for a read: the function that stops the wait, or `'overdue'`. */
  #hold: (() => void) | 'overdue' | undefined;

  constructor(owner: Owner, path: string, name: string, interest: Interest) {
    this.#owner = owner;
    this.#path = path;
    this.#name = name;
    this.#interest = interest;
    this.#loop = new ReadLoop(owner, (failures, last) => this.#nextRead(failures, last));
    this.#stale = new Set([interest.only ?? ALL]);
  }

  get isLoaded(): boolean {
    return this.#isLoaded;
  }

  /** A value that is known to be current. */
  peek(name: string): Variant | undefined {
    return this.#stale.has(name) ? undefined : getOwn(this.#values, name);
  }

  /** Reads what is stale, which at first is everything. */
  read(): void {
    this.#loop.wake();
  }

  /** Call this when a `Get` of the view's own is sent. The result takes its answer. */
  expect(name: string): (variant: Variant) => void {
    const sentAt = ++this.#clock;
    return (variant) => this.#merge({ [name]: variant }, [], sentAt);
  }

  /** Takes what a signal says. Without `invalidated`, any property may have changed. */
  hear(changed: Variants, invalidated?: readonly string[]): void {
    const fresh = Object.keys(changed).filter((name) => this.#wants(name));
    // A value that a signal brought is not lost to the next, although its state is not yet whole.
    if (this.#hold && this.#isAnyUnseen([...fresh, ...(invalidated ?? [])])) this.#flush();
    const now = ++this.#clock;
    for (const name of fresh) {
      setOwn(this.#values, name, changed[name] as Variant);
      this.#stale.delete(name);
      this.#heardAt.set(name, now);
    }
    this.#note(fresh);
    const stale = invalidated?.filter((name) => this.#wants(name)) ?? this.#everything();
    for (const name of stale) {
      this.#stale.add(name);
      this.#heardAt.set(name, now);
    }
    if (!this.#isLoaded) return;
    if (stale.length > 0) this.read();
    this.#show(NONE);
  }

  /** Takes all the properties from a reply that was asked for before this mirror was made. */
  load(values: Variants): void {
    this.#take(values, this.#everything(), 0);
    if (this.#stale.size > 0) this.read();
  }

  /** Takes all the properties from a signal, which is older than all that we have heard if it `wasEarly`. */
  announce(values: Variants, wasEarly = false): void {
    const { definition, only } = this.#interest;
    // Some services announce an interface without its properties.
    const isBare = only
      ? !Object.hasOwn(values, only)
      : isEmpty(values) && definition && !isEmpty(definition.properties);
    if (isBare) this.hear({});
    else this.#take(values, this.#everything(), wasEarly ? 0 : (this.#replacedAt = ++this.#clock));
    if (this.#stale.size > 0) this.read();
  }

  /** The interface is gone. What waits for a read is shown as it is, and nothing more is read. */
  close(): void {
    this.#replacedAt = Infinity;
    this.#stale.clear();
    if (this.#isLoaded) this.#show([]);
  }

  #wants(name: string): boolean {
    const { definition, only } = this.#interest;
    return only === undefined ? definition === undefined || name in definition.properties : name === only;
  }

  #isAnyUnseen(names: readonly string[]): boolean {
    const unseen = new Set(this.#unseen);
    return names.some((name) => unseen.has(name));
  }

  #everything(): string[] {
    return [this.#interest.only ?? ALL, ...Object.keys(this.#values), ...this.#stale];
  }

  #nextRead(failures: number, last: Failure | undefined): Read | undefined {
    const { definition, only, show } = this.#interest;
    const stale = this.#isLoaded ? [...this.#stale] : [only ?? ALL];
    if (this.#replacedAt === Infinity) return undefined;
    if (show === undefined ? !this.#stale.has(ALL) : stale.length === 0) return undefined;
    const sentAt = ++this.#clock;
    const target = { destination: this.#owner.remote.destination, path: this.#path };
    const name = stale.find((each) => each !== ALL) ?? ALL;
    const isOptional = definition?.properties[name]?.optional ?? true;
    // Retries take turns: `GetAll` shows whether a refused `Get` means no value, and `Get` gets past a bad neighbour.
    const isSingle = stale.length === 1 && !(failures === 0 && typeof this.#hold === 'function');
    const getsAll = isSingle
      ? isOptional && last === 'refused' && failures % 2 === 1
      : failures < 2 || failures % 2 === 1;
    if (name === ALL || (getsAll && !this.#omitted.has(name))) {
      const asked = (): string[] => (this.#stale.has(ALL) ? this.#everything() : [...this.#stale]);
      return {
        call: standardCall(target, Properties, 'GetAll', this.#name),
        done: (values) => this.#take(values as Variants, asked(), sentAt),
        failed: () => show === undefined && (this.#stale.delete(ALL), true),
      };
    }
    return {
      call: standardCall(target, Properties, 'Get', this.#name, name),
      done: (variant) => this.#take({ [name]: variant as Variant }, [name], sentAt),
      failed: (failure) => {
        const isAbsent = failure === 'absent' && (isOptional || this.#isLoaded);
        if (isAbsent) this.#take({ [name]: undefined }, [name], sentAt);
        // To the back of the line, so that the others get their turn.
        else if (this.#stale.delete(name)) this.#stale.add(name);
        return isAbsent;
      },
    };
  }

  #take(values: Partial<Variants>, asked: readonly string[], sentAt: number): void {
    if (sentAt < this.#replacedAt) return;
    this.#merge(values, asked, sentAt);
    const isFirst = !this.#isLoaded;
    this.#isLoaded = true;
    this.#show([...asked, ...Object.keys(values)], isFirst);
    this.#owner.noteState();
  }

  /** A name that was asked for and has no value is absent. */
  #merge(reply: Partial<Variants>, asked: readonly string[], sentAt: number): void {
    if (sentAt < this.#replacedAt) return;
    const values = this.#values;
    const changed: string[] = [];
    for (const name of new Set([...Object.keys(reply).filter((each) => this.#wants(each)), ...asked])) {
      const variant = getOwn(reply, name);
      const isSame = isDeepStrictEqual(variant, getOwn(values, name));
      if ((this.#heardAt.get(name) ?? 0) <= sentAt) this.#stale.delete(name);
      else if (!this.#stale.has(name)) {
        // A signal brought a value while the read was under way, and that stands. The first state is the reply's, though,
        // because the signal may be from long before. Where the two differ we ask again.
        if (this.#isLoaded || isSame) continue;
        this.#stale.add(name);
      }
      if (isSame) continue;
      if (!Object.hasOwn(reply, name) && this.#interest.definition?.properties[name]?.optional === false) {
        this.#omitted.add(name);
        this.#stale.add(name);
        continue;
      }
      if (variant === undefined) Reflect.deleteProperty(values, name);
      else setOwn(values, name, variant);
      changed.push(name);
    }
    this.#note(changed);
  }

  #note(changed: readonly string[]): void {
    this.#unseen = this.#unseen.length === 0 ? changed : [...new Set([...this.#unseen, ...changed])];
  }

  /** Shows the state, unless that would mix new values with stale ones. Those that were `justRead` are new enough. */
  #show(justRead: readonly string[], isFirst = false): void {
    const { show } = this.#interest;
    const isWhole = isFirst || this.#stale.size === 0 || [...this.#stale].every((name) => justRead.includes(name));
    if (isWhole && typeof this.#hold === 'function') this.#hold();
    if (isWhole) this.#hold = undefined;
    if (show === undefined || (this.#unseen.length === 0 && !isFirst)) return;
    if (!isWhole && this.#hold !== 'overdue') {
      this.#hold ??= this.#owner.after(MAX_HOLD, () => ((this.#hold = 'overdue'), this.#show([])));
      return;
    }
    this.#flush();
  }

  #flush(): void {
    const changed = this.#unseen;
    this.#unseen = NONE;
    this.#interest.show?.(this.#values, changed);
  }
}
