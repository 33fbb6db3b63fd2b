import { SteadyMap } from '../base/steady-map.js';
import { soon } from '../base/timers.js';
import { busCall, type MethodCall, type ReplyHandler } from '../calls/call.js';
import { DBusError } from '../errors.js';
import type { CheckedFields } from '../match/rule-fields.js';
import { formatRule } from '../match/rule-text.js';

/** The means to talk to the bus itself. Neither function throws. */
export interface BusCaller {
  /** Sends a call and returns its serial. Without a socket it does nothing, and the handler never hears. */
  request(call: MethodCall, handler: ReplyHandler): number;
  /** Sends a call that wants no reply, if there is still a connection. */
  notify(call: MethodCall): void;
}

/** Someone who needs a rule to be on the bus. */
export interface RuleHolder {
  confirmed(): void;
  /** The rule is not on the bus, and the holder no longer holds it. */
  refused(error: unknown): void;
}

/** Puts rules on the bus. */
export interface RuleKeeper {
  /** Queues `AddMatch` at once if one is needed. The holder hears later, never during this call. Returns the release. */
  hold(rule: CheckedFields, holder: RuleHolder): () => void;
}

interface AddedRule {
  readonly rule: CheckedFields;
  readonly text: string;
  /** For a rule with a path namespace, its text without that. */
  readonly kin: string | undefined;
  readonly holders: Set<RuleHolder>;
  confirmed: boolean;
  /** Counts the `AddMatch` calls for this rule. Only the answer to the last one matters. */
  attempt: number;
}

const INDIFFERENT = { confirmed: (): void => undefined, refused: (): void => undefined };

/** The match rules that we have on the bus. Equal rules share one `AddMatch`, and the last holder removes it. */
export class BusRules implements RuleKeeper {
  readonly #rules = new SteadyMap<AddedRule>();
  /** The rules that differ only in their path namespace, oldest first. */
  readonly #kin = new Map<string, AddedRule[]>();
  readonly #bus: BusCaller;

  constructor(bus: BusCaller) {
    this.#bus = bus;
  }

  /** How many entries the tables have in all. */
  get size(): number {
    return this.#rules.size + this.#kin.size;
  }

  hold(given: CheckedFields, holder: RuleHolder): () => void {
    // dbus-broker takes the namespace "/" to hold nothing but "/" itself.
    const rule = given.pathNamespace === '/' ? { ...given, pathNamespace: undefined } : given;
    const text = formatRule(rule);
    const added = this.#rules.get(text) ?? this.#add(rule, text);
    added.holders.add(holder);
    if (added.confirmed) {
      soon(() => {
        if (added.holders.has(holder)) holder.confirmed();
      });
    }
    return () => {
      if (added.holders.delete(holder) && added.holders.size === 0) this.#remove(added);
    };
  }

  /** Adds every rule again, on a new socket. */
  restore(): void {
    for (const added of this.#rules.values()) this.#sendAdd(added);
  }

  #add(rule: CheckedFields, text: string): AddedRule {
    const kin = rule.pathNamespace === undefined ? undefined : formatRule({ ...rule, pathNamespace: undefined });
    const added: AddedRule = { rule, text, kin, holders: new Set(), confirmed: false, attempt: 0 };
    this.#rules.set(text, added);
    if (kin !== undefined) this.#kin.set(kin, [...(this.#kin.get(kin) ?? []), added]);
    this.#sendAdd(added);
    return added;
  }

  #sendAdd(added: AddedRule): void {
    const attempt = ++added.attempt;
    this.#bus.request(busCall('AddMatch', [added.text], ''), {
      resolve: () => {
        if (added.confirmed) return;
        added.confirmed = true;
        for (const holder of [...added.holders]) if (added.holders.has(holder)) holder.confirmed();
      },
      reject: (error) => {
        if (attempt !== added.attempt) return;
        // Only an error reply proves that the rule was not added. After a timeout it still may be.
        if (error instanceof DBusError) this.#forget(added);
        else this.#remove(added);
        for (const holder of added.holders) {
          added.holders.delete(holder);
          holder.refused(error);
        }
      },
    });
  }

  #sendRemove({ text }: AddedRule): void {
    this.#bus.notify(busCall('RemoveMatch', [text], ''));
  }

  #remove(added: AddedRule): void {
    const kin = this.#kin.get(added.kin ?? '\0') ?? [added];
    if (!this.#forget(added)) return;
    if (kin.length === 1 || (kin.at(-1) === added && added.confirmed && added.attempt === 1)) {
      this.#sendRemove(added);
      return;
    }
    // dbus-daemon's RemoveMatch does not compare path namespaces: it removes the newest rule that is otherwise equal.
    // So all of them are removed and the others added again, under a rule without a namespace that covers the gap.
    const uncover = this.hold({ ...added.rule, pathNamespace: undefined }, { ...INDIFFERENT });
    for (const each of kin) this.#sendRemove(each);
    for (const each of kin) if (each !== added) this.#sendAdd(each);
    uncover();
  }

  #forget(added: AddedRule): boolean {
    if (this.#rules.get(added.text) !== added) return false;
    this.#rules.delete(added.text);
    if (added.kin !== undefined) {
      const others = this.#kin.get(added.kin)?.filter((each) => each !== added) ?? [];
      if (others.length > 0) this.#kin.set(added.kin, others);
      else this.#kin.delete(added.kin);
    }
    return true;
  }
}
