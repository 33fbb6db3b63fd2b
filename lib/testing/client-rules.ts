import { isDeepStrictEqual } from 'node:util';
import { standardError } from '../base/standard-errors.js';
import { messageOf } from '../errors.js';
import { isInNamespace } from '../match/arguments.js';
import { MatchRule } from '../match/match-rule.js';
import type { Routable } from '../match/probes.js';
import { RuleIndex } from '../match/rule-index.js';
import { parseRule } from '../match/rule-text.js';
import { MAX_NAME_LENGTH } from '../wire/limits.js';

const MAX_RULE_LENGTH = 1024;

const NAME_KEYS = ['sender', 'destination', 'arg0Namespace'] as const;

/** The conditions of a rule that have a name such as `:1`, which `MatchRule` refuses. See `isLaxName`. */
type LaxConditions = Partial<Record<(typeof NAME_KEYS)[number], string>>;

/** Whether `name` is a unique name that the specification forbids but dbus-daemon accepts, such as `:1` or `:.1`. */
export function isLaxName(name: string): boolean {
  return name.length <= MAX_NAME_LENGTH && /^:(?:[\w-]*|(?:\.[\w-]+)+)$/.test(name);
}

/** Parses the text of a rule, and throws the error that dbus-daemon replies with if it is not valid. */
function parse(text: string): { rule: MatchRule; lax: LaxConditions } {
  if (Buffer.byteLength(text) > MAX_RULE_LENGTH) {
    throw standardError('LimitsExceeded', `a match rule may have ${MAX_RULE_LENGTH} bytes`);
  }
  try {
    const fields = { ...parseRule(text) };
    const indexes = [...Object.keys(fields.args ?? {}), ...Object.keys(fields.argPaths ?? {})];
    if (fields.arg0Namespace !== undefined) indexes.push('0');
    if (new Set(indexes).size < indexes.length) throw new Error('an argument is matched more than once');
    const lax: LaxConditions = {};
    for (const key of NAME_KEYS) {
      const name = fields[key];
      if (name === undefined || !isLaxName(name)) continue;
      lax[key] = name;
      fields[key] = undefined;
    }
    return { rule: new MatchRule(fields), lax };
  } catch (error) {
    throw standardError('MatchRuleInvalid', messageOf(error));
  }
}

function meets({ header, message }: Routable, { sender, destination, arg0Namespace }: LaxConditions): boolean {
  if (sender !== undefined && sender !== header.sender) return false;
  if (destination !== undefined && destination !== header.destination) return false;
  if (arg0Namespace === undefined) return true;
  return header.signature.startsWith('s') && isInNamespace(String(message.body[0]), arg0Namespace, '.');
}

/** The match rules of one client of the embedded bus. */
export class ClientRules {
  /** An entry's `added` has an element for each time that its rule was added. */
  readonly #index = new RuleIndex<{ readonly rule: MatchRule; readonly added: LaxConditions[] }>();

  add(text: string): void {
    const { rule, lax } = parse(text);
    this.#index.add({ rule, added: [] }).added.push(lax);
  }

  remove(text: string): void {
    const { rule, lax } = parse(text);
    const { added } = this.#index.add({ rule, added: [] });
    const position = added.findLastIndex((each) => isDeepStrictEqual(each, lax));
    if (position !== -1) added.splice(position, 1);
    if (added.length === 0) this.#index.delete(rule);
    if (position === -1) throw standardError('MatchRuleNotFound', 'there is no such rule');
  }

  /** `senderNames` are the well-known names that the sender owns. */
  match(message: Routable, senderNames: ReadonlySet<string> | undefined): boolean {
    return this.#index.find(message, senderNames).some(({ added }) => added.some((lax) => meets(message, lax)));
  }
}
