import { DBusError } from '../errors.js';
import type { MatchRule } from '../match/match-rule.js';
import { busCall, type MethodCall, type ReplyHandler } from './call.js';

/** The means to talk to the bus itself. Neither function throws. */
export interface BusCaller {
  /** Sends a call and returns its serial. */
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

interface AddedRule {
  readonly holders: Set<RuleHolder>;
  confirmed: boolean;
}

/** The match rules that we have on the bus. Equal rules share one `AddMatch`, and the last holder removes it. */
export class BusRules {
  readonly #rules = new Map<string, AddedRule>();
  readonly #bus: BusCaller;

  constructor(bus: BusCaller) {
    this.#bus = bus;
  }

  get size(): number {
    return this.#rules.size;
  }

  /** Queues `AddMatch` at once if the rule is new. The holder hears from us later, never during this call. */
  hold(rule: MatchRule, holder: RuleHolder): () => void {
    const text = rule.toString();
    const added = this.#rules.get(text) ?? this.#add(text);
    added.holders.add(holder);
    if (added.confirmed) {
      queueMicrotask(() => {
        if (added.holders.has(holder)) holder.confirmed();
      });
    }
    return () => {
      if (added.holders.delete(holder) && added.holders.size === 0) this.#remove(text, added);
    };
  }

  #add(text: string): AddedRule {
    const added: AddedRule = { holders: new Set(), confirmed: false };
    this.#rules.set(text, added);
    this.#bus.request(busCall('AddMatch', [text], ''), {
      resolve: () => {
        added.confirmed = true;
        for (const holder of [...added.holders]) if (added.holders.has(holder)) holder.confirmed();
      },
      reject: (error) => {
        // Only an error reply proves that the rule was not added. After a timeout it still may be.
        if (!(error instanceof DBusError)) this.#remove(text, added);
        else if (this.#rules.get(text) === added) this.#rules.delete(text);
        for (const holder of added.holders) {
          added.holders.delete(holder);
          holder.refused(error);
        }
      },
    });
    return added;
  }

  #remove(text: string, added: AddedRule): void {
    if (this.#rules.get(text) !== added) return;
    this.#rules.delete(text);
    this.#bus.notify(busCall('RemoveMatch', [text], ''));
  }
}
