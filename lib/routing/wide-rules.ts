import { SteadyMap } from '../base/steady-map.js';
import type { CheckedFields } from '../match/rule-fields.js';
import { formatRule } from '../match/rule-text.js';
import type { RuleHolder, RuleKeeper } from './bus-rules.js';

/** A system bus allows a connection 512 rules, and tests each of them against every signal. */
export const DEFAULT_WIDEN_AFTER = 32;

/** The rules that differ only in their path, or only in their first argument. */
interface Family {
  /** The text of `wide`. */
  readonly key: string;
  /** The rule that covers them all. */
  readonly wide: CheckedFields;
  /** The leases that hold their own rule, by its text. */
  readonly exact: Map<string, Set<Lease>>;
  /** How many leases hold the wide rule. */
  widened: number;
}

interface Lease {
  readonly text: string;
  readonly holder: RuleHolder;
  /** Tells the holder, the first time only. */
  readonly confirm: () => void;
  /** The families that count it as exact. */
  families: readonly Family[];
  releaseExact: (() => void) | undefined;
  releaseWide: (() => void) | undefined;
}

function withoutFirst(conditions: CheckedFields['args']): CheckedFields['args'] {
  return Object.fromEntries(Object.entries(conditions).filter(([index]) => index !== '0'));
}

function widerRules(rule: CheckedFields): CheckedFields[] {
  const { path, pathNamespace, args, argPaths, arg0Namespace } = rule;
  const wider: CheckedFields[] = [];
  if ((path ?? pathNamespace) !== undefined) wider.push({ ...rule, path: undefined, pathNamespace: undefined });
  if ((args[0] ?? argPaths[0] ?? arg0Namespace) !== undefined) {
    wider.push({ ...rule, args: withoutFirst(args), argPaths: withoutFirst(argPaths), arg0Namespace: undefined });
  }
  return wider;
}

/**
 * Puts one wider rule on the bus in place of many that are nearly alike, until the last of them is released.
 * Routing on our side stays exact.
 */
export class WideRules implements RuleKeeper {
  readonly #families = new SteadyMap<Family>();
  readonly #bus: RuleKeeper;
  readonly #threshold: number;

  constructor(bus: RuleKeeper, threshold: number) {
    this.#bus = bus;
    this.#threshold = threshold;
  }

  get size(): number {
    return this.#families.size;
  }

  hold(rule: CheckedFields, holder: RuleHolder): () => void {
    if (this.#threshold === Infinity) return this.#bus.hold(rule, holder);
    const text = formatRule(rule);
    const families = widerRules(rule).map((wide) => this.#familyOf(wide));
    let isConfirmed = false;
    const confirm = (): void => {
      if (isConfirmed) return;
      isConfirmed = true;
      holder.confirmed();
    };
    const lease: Lease = { text, holder, confirm, families: [], releaseExact: undefined, releaseWide: undefined };
    const release = (): void => {
      this.#dropExact(lease);
      lease.releaseWide?.();
    };
    const own: RuleHolder = {
      confirmed: confirm,
      refused: (error) => {
        release();
        holder.refused(error);
      },
    };

    const isFull = ({ exact }: Family): boolean => exact.size >= this.#threshold && !exact.has(text);
    const family = families.find(({ widened }) => widened > 0) ?? families.find(isFull);
    if (family === undefined) {
      lease.families = families;
      for (const { exact } of families) exact.set(text, (exact.get(text) ?? new Set<Lease>()).add(lease));
      lease.releaseExact = this.#bus.hold(rule, own);
    } else {
      if (family.widened === 0) this.#widen(family);
      this.#holdWide(lease, family, own);
      for (const other of families) this.#prune(other);
    }
    return release;
  }

  /** Each lease keeps its own rule until the bus has confirmed the wide one, so nothing is missed if that is refused. */
  #widen(family: Family): void {
    for (const lease of [...family.exact.values()].flatMap((leases) => [...leases])) {
      if (lease.releaseWide !== undefined) continue;
      this.#holdWide(lease, family, {
        confirmed: () => {
          this.#dropExact(lease);
          lease.confirm();
        },
        refused: (error) => {
          lease.releaseWide?.();
          if (lease.releaseExact === undefined) lease.holder.refused(error);
        },
      });
    }
  }

  #holdWide(lease: Lease, family: Family, holder: RuleHolder): void {
    const release = this.#bus.hold(family.wide, holder);
    family.widened++;
    lease.releaseWide = () => {
      lease.releaseWide = undefined;
      release();
      family.widened--;
      this.#prune(family);
    };
  }

  #dropExact(lease: Lease): void {
    lease.releaseExact?.();
    lease.releaseExact = undefined;
    for (const family of lease.families) {
      const leases = family.exact.get(lease.text);
      if (leases?.delete(lease) && leases.size === 0) family.exact.delete(lease.text);
      this.#prune(family);
    }
    lease.families = [];
  }

  #familyOf(wide: CheckedFields): Family {
    const key = formatRule(wide);
    const family = this.#families.get(key) ?? { key, wide, exact: new Map(), widened: 0 };
    this.#families.set(key, family);
    return family;
  }

  #prune({ key, exact, widened }: Family): void {
    if (exact.size === 0 && widened === 0) this.#families.delete(key);
  }
}
