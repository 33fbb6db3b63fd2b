import { TombstoneMap } from '../base/tombstone-map.js';
import { afterMicrotasks } from '../base/timers.js';
import { busCall } from '../calls/call.js';
import { DBusError } from '../errors.js';
import type { BusCaller } from './bus-caller.js';
import { PATH, type RuleTerms } from './rule-terms.js';

/** A stack is rebuilt for a single stale rule if it has no more live ones than this: at once, or when the tick ends. */
const MAX_READDED_AT_ONCE = 4;
const MAX_READDED_AT_TICK_END = 32;

interface AddedRule {
  readonly terms: RuleTerms;
  readonly stack: NamespaceStack | undefined;
  /** Until the bus has answered, what waits for that. */
  waiting: (() => void)[] | undefined;
}

/**
 * The rules that differ only by their path namespace. dbus-daemon's `RemoveMatch` does not compare that, and removes the
 * newest. So any other stays, stale, until it is worth removing them all and adding the live ones again.
 */
interface NamespaceStack {
  /** The rule without a namespace, which covers them all. */
  readonly cover: string;
  /** Oldest first. */
  readonly rules: AddedRule[];
  readonly stale: Set<AddedRule>;
}

/** The match rules that we have sent to the bus over one socket, and not taken back. */
export class AddedRules {
  readonly #rules = new TombstoneMap<AddedRule>();
  readonly #stacks = new Map<string, NamespaceStack>();
  /** The stacks to look at again when the tick ends. */
  readonly #deferred = new Set<NamespaceStack>();
  readonly #bus: BusCaller;
  readonly #onRefused: (text: string, error: unknown) => void;

  constructor(bus: BusCaller, onRefused: (text: string, error: unknown) => void) {
    this.#bus = bus;
    this.#onRefused = onRefused;
  }

  /** How many the bus counts against its limit. */
  get size(): number {
    return this.#rules.size;
  }

  has(text: string): boolean {
    return this.#rules.get(text) !== undefined;
  }

  /** If the bus has yet to answer for a rule, calls back when it has and returns true. */
  waitFor(text: string, callback: () => void): boolean {
    return this.#rules.get(text)?.waiting?.push(callback) !== undefined;
  }

  add(terms: RuleTerms): void {
    const known = this.#rules.get(terms.text);
    if (known === undefined) this.#sendAdd(terms);
    else known.stack?.stale.delete(known);
  }

  remove(text: string): void {
    const rule = this.#rules.get(text);
    if (rule === undefined) return;
    const { stack } = rule;
    if (stack === undefined) return this.#sendRemove(rule);
    stack.stale.add(rule);
    this.#compact(stack, MAX_READDED_AT_ONCE);
    if (this.#deferred.size === 0) afterMicrotasks(this.#compactDeferred);
    this.#deferred.add(stack);
  }

  /** Takes back every stale rule, whatever that costs. */
  removeStale(): void {
    for (const stack of [...this.#stacks.values()]) this.#compact(stack, Infinity);
  }

  #sendAdd(terms: RuleTerms): void {
    const rule: AddedRule = { terms, stack: terms.hasNamespace ? this.#stackOf(terms) : undefined, waiting: [] };
    this.#rules.set(terms.text, rule);
    rule.stack?.rules.push(rule);
    const answered = (): void => {
      const { waiting = [] } = rule;
      rule.waiting = undefined;
      for (const callback of waiting) callback();
    };
    const reject = (error: unknown): void => {
      if (this.#rules.get(terms.text) === rule) {
        // Only an error reply proves that the rule was not added. After a timeout it still may be.
        if (error instanceof DBusError) this.#forget(rule);
        else if (rule.stack === undefined) this.#sendRemove(rule);
        else this.#rebuild(rule.stack, rule.stack.stale.add(rule));
        this.#onRefused(terms.text, error);
      }
      answered();
    };
    this.#bus.call(busCall('AddMatch', [terms.text], ''), { resolve: answered, reject });
  }

  #sendRemove(rule: AddedRule): void {
    this.#forget(rule);
    this.#bus.callWithoutReply(busCall('RemoveMatch', [rule.terms.text], ''));
  }

  #forget(rule: AddedRule): void {
    const { terms, stack } = rule;
    this.#rules.delete(terms.text);
    if (stack === undefined) return;
    stack.rules.splice(stack.rules.lastIndexOf(rule), 1);
    stack.stale.delete(rule);
    if (stack.rules.length === 0) this.#stacks.delete(stack.cover);
  }

  #stackOf(terms: RuleTerms): NamespaceStack {
    const cover = terms.textWith(~PATH);
    const stack = this.#stacks.get(cover) ?? { cover, rules: [], stale: new Set() };
    this.#stacks.set(cover, stack);
    return stack;
  }

  /** Waiting until half of a large stack is stale keeps the messages in proportion to the rules that go. */
  #compact(stack: NamespaceStack, affordable: number): void {
    const { rules, stale } = stack;
    // Removing a rule that the bus may yet refuse could cost the one below it.
    for (let top; (top = rules.at(-1)) !== undefined && stale.has(top) && top.waiting === undefined;)
      this.#sendRemove(top);
    if (stale.size > 0 && rules.length - stale.size <= Math.max(stale.size, affordable)) this.#rebuild(stack, stale);
  }

  readonly #compactDeferred = (): void => {
    for (const stack of this.#deferred) this.#compact(stack, MAX_READDED_AT_TICK_END);
    this.#deferred.clear();
  };

  #rebuild({ cover, rules }: NamespaceStack, stale: ReadonlySet<AddedRule>): void {
    const live = rules.filter((rule) => !stale.has(rule));
    const needsCover = live.length > 0 && !this.has(cover);
    if (needsCover) this.#bus.callWithoutReply(busCall('AddMatch', [cover], ''));
    for (const rule of rules.toReversed()) this.#sendRemove(rule);
    for (const { terms } of live) this.#sendAdd(terms);
    if (needsCover) this.#bus.callWithoutReply(busCall('RemoveMatch', [cover], ''));
  }
}
