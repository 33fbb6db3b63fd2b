import { afterMicrotasks } from '../base/timers.js';
import { TombstoneMap } from '../base/tombstone-map.js';
import { busCall } from '../calls/call.js';
import { isTracing, trace } from '../calls/trace.js';
import { DBusError } from '../errors.js';
import type { MatchRule } from '../match/match-rule.js';
import type { BusCaller } from './bus-caller.js';

/** Removing an unwanted rule from a `NamespaceStack` means adding its other rules again. These limit how many. */
const MAX_READDED_AT_ONCE = 4;
const MAX_READDED_AT_TICK_END = 32;

interface AddedRule {
  readonly text: string;
  readonly stack: NamespaceStack | undefined;
  /** The callbacks that wait for the reply to `AddMatch`, until that reply has come. */
  waiting: (() => void)[] | undefined;
}

/**
 * Rules that differ only by path namespace. dbus-daemon's `RemoveMatch` ignores the namespace, and removes the newest
 * such rule. So an older rule stays on the bus, unwanted, until it is worth removing all and adding the live ones again.
 */
interface NamespaceStack {
  /** The text without a namespace. That rule matches for the whole stack while the stack is rebuilt. */
  readonly textWithoutNamespace: string;
  /** Oldest first. */
  readonly rules: AddedRule[];
  readonly unwanted: Set<AddedRule>;
}

/** The match rules that we have sent to the bus over one socket, and not removed. */
export class AddedRules {
  readonly #rules = new TombstoneMap<AddedRule>();
  readonly #stacks = new Map<string, NamespaceStack>();
  /** The stacks to compact again when the tick ends. */
  readonly #stacksToCompact = new Set<NamespaceStack>();
  readonly #bus: BusCaller;
  readonly #onRefused: (text: string, error: unknown) => void;

  constructor(bus: BusCaller, onRefused: (text: string, error: unknown) => void) {
    this.#bus = bus;
    this.#onRefused = onRefused;
  }

  /** How many rules the bus counts against its limit. */
  get size(): number {
    return this.#rules.size;
  }

  has(text: string): boolean {
    return this.#rules.get(text) !== undefined;
  }

  /** If the `AddMatch` of a rule is unanswered, returns true and calls back after the answer. */
  waitFor(text: string, callback: () => void): boolean {
    const waiting = this.#rules.get(text)?.waiting;
    waiting?.push(callback);
    return waiting !== undefined;
  }

  add(match: MatchRule): void {
    const known = this.#rules.get(match.toString());
    if (known === undefined) this.#sendAdd(match.toString(), this.#stackOf(match));
    else known.stack?.unwanted.delete(known);
  }

  remove(text: string): void {
    const rule = this.#rules.get(text);
    if (rule === undefined) return;
    const { stack } = rule;
    if (stack === undefined) return this.#sendRemove(rule);
    stack.unwanted.add(rule);
    this.#compact(stack, MAX_READDED_AT_ONCE);
    if (this.#stacksToCompact.size === 0) afterMicrotasks(this.#compactAtTickEnd);
    this.#stacksToCompact.add(stack);
  }

  /** Removes every unwanted rule, however many messages that takes. */
  removeUnwanted(): void {
    for (const stack of [...this.#stacks.values()]) this.#compact(stack, Infinity);
  }

  #sendAdd(text: string, stack: NamespaceStack | undefined): void {
    const rule: AddedRule = { text, stack, waiting: [] };
    this.#rules.set(text, rule);
    stack?.rules.push(rule);
    if (stack !== undefined) this.#stacks.set(stack.textWithoutNamespace, stack);
    const answered = (): void => {
      const { waiting = [] } = rule;
      rule.waiting = undefined;
      for (const callback of waiting) callback();
    };
    const reject = (error: unknown): void => {
      if (isTracing) trace(this.#bus.uniqueName, `rule refused: ${text}`);
      if (this.#rules.get(text) === rule) {
        // Only an error reply proves that the rule was not added. After a timeout the bus may still add it.
        if (error instanceof DBusError) this.#forget(rule);
        else if (stack === undefined) this.#sendRemove(rule);
        else {
          stack.unwanted.add(rule);
          this.#rebuild(stack);
        }
        this.#onRefused(text, error);
      }
      answered();
    };
    if (isTracing) trace(this.#bus.uniqueName, `rule added: ${text}`);
    this.#bus.callUnlessClosed(busCall('AddMatch', [text], ''), { resolve: answered, reject });
  }

  #sendRemove(rule: AddedRule): void {
    this.#forget(rule);
    this.#sendWithoutReply('RemoveMatch', rule.text);
  }

  #sendWithoutReply(member: 'AddMatch' | 'RemoveMatch', text: string): void {
    if (isTracing) trace(this.#bus.uniqueName, `rule ${member === 'AddMatch' ? 'added' : 'removed'}: ${text}`);
    this.#bus.callWithoutReply(busCall(member, [text], ''));
  }

  #forget(rule: AddedRule): void {
    const { text, stack } = rule;
    this.#rules.delete(text);
    if (stack === undefined) return;
    stack.rules.splice(stack.rules.lastIndexOf(rule), 1);
    stack.unwanted.delete(rule);
    if (stack.rules.length === 0) this.#stacks.delete(stack.textWithoutNamespace);
  }

  #stackOf(match: MatchRule): NamespaceStack | undefined {
    if (match.pathNamespace === undefined) return undefined;
    const textWithoutNamespace = match.with({ pathNamespace: undefined }).toString();
    return this.#stacks.get(textWithoutNamespace) ?? { textWithoutNamespace, rules: [], unwanted: new Set() };
  }

  /** A large stack is rebuilt only once half of it is unwanted, so that each removed rule costs a few messages at most. */
  #compact(stack: NamespaceStack, maxReadded: number): void {
    const { rules, unwanted } = stack;
    // An unconfirmed rule stays: if the bus refused it, our `RemoveMatch` would remove the rule below it.
    for (let top = rules.at(-1); top && unwanted.has(top) && top.waiting === undefined; top = rules.at(-1))
      this.#sendRemove(top);
    if (unwanted.size > 0 && rules.length - unwanted.size <= Math.max(unwanted.size, maxReadded)) this.#rebuild(stack);
  }

  readonly #compactAtTickEnd = (): void => {
    for (const stack of this.#stacksToCompact) this.#compact(stack, MAX_READDED_AT_TICK_END);
    this.#stacksToCompact.clear();
  };

  #rebuild(stack: NamespaceStack): void {
    const live = stack.rules.filter((rule) => !stack.unwanted.has(rule));
    const needsTemporaryRule = live.length > 0 && !this.has(stack.textWithoutNamespace);
    if (needsTemporaryRule) this.#sendWithoutReply('AddMatch', stack.textWithoutNamespace);
    for (const rule of stack.rules.toReversed()) this.#sendRemove(rule);
    for (const { text } of live) this.#sendAdd(text, stack);
    if (needsTemporaryRule) this.#sendWithoutReply('RemoveMatch', stack.textWithoutNamespace);
  }
}
