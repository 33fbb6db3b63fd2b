import { inspect } from 'node:util';
import type { MessageInit, MessageType } from '../wire/message.js';
import { canChangeOwner } from '../wire/names.js';
import { argumentType, isInNamespace, pathsOverlap } from './arguments.js';
import { type ArgumentConditions, checkFields, type MatchRuleFields } from './rule-fields.js';
import { compareKeys, sortKey } from './rule-order.js';
import { formatRule, parseRule } from './rule-text.js';

/** A match rule as a `MatchRule`, as its fields, or as text such as `"type='signal',member='Changed'"`. */
export type MatchRuleInput = MatchRule | MatchRuleFields | string;

/**
 * An immutable set of conditions that selects messages. `MatchRuleFields` describes each of them.
 *
 * A bus refuses a rule with two conditions on one argument, and dbus-daemon a rule of more than 1,024 bytes. The
 * deprecated `eavesdrop='true'` is not supported.
 *
 * @example
 * new MatchRule({ sender: 'org.bluez', pathNamespace: '/org/bluez', args: { 0: 'org.bluez.Device1' } });
 */
export class MatchRule {
  /** The type of message that matches, or `'any'`. */
  readonly type!: MessageType | 'any';
  /** The unique or well-known name of the sender. */
  readonly sender: string | undefined;
  /** The exact object path. */
  readonly path: string | undefined;
  /** An object path that matches itself and every path below it. */
  readonly pathNamespace: string | undefined;
  /** The name of the interface. */
  readonly interface: string | undefined;
  /** The name of the signal or method. */
  readonly member: string | undefined;
  /** The name that the message is addressed to. */
  readonly destination: string | undefined;
  /** The strings that arguments must equal, by index. */
  readonly args!: ArgumentConditions;
  /** The paths that arguments must match as in `argNpath`, by index. */
  readonly argPaths!: ArgumentConditions;
  /** A name that the first argument must equal or lie below. */
  readonly arg0Namespace: string | undefined;
  readonly #text: string;
  #sortKey: readonly (number | string)[] | undefined;

  /** Throws `MarshalError` if a field is not valid. */
  constructor(fields: MatchRuleFields = {}) {
    Object.assign(this, checkFields(fields));
    this.#text = formatRule(this);
    Object.freeze(this);
  }

  /** Parses the specification's text form. Text without a `type` key matches any type. */
  static parse(this: void, text: string): MatchRule {
    return new MatchRule(parseRule(text));
  }

  /**
   * Compares two rules for `sort`, which puts the more specific rule first. Returns 0 only for equal rules.
   *
   * The first of these that differs decides: having a sender, a path, a path namespace, the deeper namespace, an
   * interface, a member, a destination, more conditions on arguments, and a type. After that, the values are compared
   * by code unit. Subscribers with equal rules get a message in the order in which they subscribed.
   */
  static compare(this: void, a: MatchRule, b: MatchRule): number {
    return compareKeys((a.#sortKey ??= sortKey(a)), (b.#sortKey ??= sortKey(b)));
  }

  /** Whether the rule has no condition at all, not even a type, and so matches every message. */
  get isEmpty(): boolean {
    return this.#text === '';
  }

  /** Returns a copy with some fields replaced. `undefined` resets a field to its default. */
  with(fields: MatchRuleFields): MatchRule {
    return new MatchRule(Object.assign({}, this, fields));
  }

  /** Whether both rules have the same conditions. */
  equals(other: MatchRule): boolean {
    return this.#text === other.#text;
  }

  /** Whether a message meets every condition. A well-known `sender` is not checked, since its owner is unknown here. */
  matches(message: MessageInit): boolean {
    const { path, signature = '', body = [] } = message;
    const passes = (wanted: string | undefined, actual: string | undefined): boolean =>
      wanted === undefined || wanted === actual;
    const argumentPasses = (index: number, types: readonly string[], test: (argument: string) => boolean): boolean => {
      const argument = body[index];
      return typeof argument === 'string' && types.includes(argumentType(signature, index) ?? '') && test(argument);
    };
    const { sender, pathNamespace, arg0Namespace } = this;
    return (
      (this.type === 'any' || this.type === message.type) &&
      (sender === undefined || canChangeOwner(sender) || sender === message.sender) &&
      passes(this.interface, message.interface) &&
      passes(this.member, message.member) &&
      passes(this.destination, message.destination) &&
      passes(this.path, path) &&
      (pathNamespace === undefined || (path !== undefined && isInNamespace(path, pathNamespace, '/'))) &&
      Object.entries(this.args).every(([index, wanted]) => argumentPasses(+index, ['s'], (text) => text === wanted)) &&
      Object.entries(this.argPaths).every(([index, wanted]) =>
        argumentPasses(+index, ['s', 'o'], (text) => pathsOverlap(text, wanted)),
      ) &&
      (arg0Namespace === undefined || argumentPasses(0, ['s'], (text) => isInNamespace(text, arg0Namespace, '.')))
    );
  }

  /** Returns the text to pass to `AddMatch`. Equal rules have the same text. */
  toString(): string {
    return this.#text;
  }

  /** @internal */
  [inspect.custom](): string {
    return `MatchRule(${this.#text})`;
  }
}

export function toMatchRule(input: MatchRuleInput): MatchRule {
  if (input instanceof MatchRule) return input;
  return typeof input === 'string' ? MatchRule.parse(input) : new MatchRule(input);
}
