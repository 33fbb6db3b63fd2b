import { checkChoice } from '../base/options.js';
import { show } from '../base/show.js';
import { MarshalError } from '../errors.js';
import { MESSAGE_TYPES } from '../wire/message.js';
import type { CheckedFields, MatchRuleFields } from './rule-fields.js';

/** One condition of a rule, as the key and value of its text. */
export type Condition = readonly [key: string, value: string];

const NAME_FIELDS = [
  ['sender', 'sender'],
  ['interface', 'interface'],
  ['member', 'member'],
  ['destination', 'destination'],
  ['path', 'path'],
  ['path_namespace', 'pathNamespace'],
] as const;

const FIELD_OF_KEY = new Map<string, keyof MatchRuleFields>([...NAME_FIELDS, ['arg0namespace', 'arg0Namespace']]);

/** Matches the keys `argN` and `argNpath`. */
export const ARGUMENT_KEY = /^arg(\d+)(path)?$/;

/** The conditions of a rule, in the order of its text. */
export function conditionsOf(fields: CheckedFields): Condition[] {
  const conditions: Condition[] = fields.type === 'any' ? [] : [['type', fields.type]];
  for (const [key, field] of NAME_FIELDS) {
    const value = fields[field];
    if (value !== undefined) conditions.push([key, value]);
  }
  for (const [index, value] of Object.entries(fields.args)) conditions.push([`arg${index}`, value]);
  for (const [index, value] of Object.entries(fields.argPaths)) conditions.push([`arg${index}path`, value]);
  if (fields.arg0Namespace !== undefined) conditions.push(['arg0namespace', fields.arg0Namespace]);
  return conditions;
}

/** Quotes allow no escapes, so an apostrophe is written as in a shell: close the quotes, `\'`, and open them again. */
export function formatCondition([key, value]: Condition): string {
  return `${key}='${value.replaceAll("'", "'\\''")}'`;
}

export function formatRule(fields: CheckedFields): string {
  return conditionsOf(fields).map(formatCondition).join(',');
}

function invalid(text: unknown, reason: string): MarshalError {
  return new MarshalError(`match rule ${show(text)}: ${reason}`);
}

function* splitConditions(text: string): Generator<Condition> {
  let position = 0;
  while (position < text.length) {
    const equals = text.indexOf('=', position);
    if (equals === -1) {
      const rest = text.slice(position);
      if (rest.trim() === '') return;
      throw invalid(text, `expected key='value', got ${show(rest)}`);
    }
    const key = text.slice(position, equals).trim();
    let value = '';
    for (position = equals + 1; position < text.length && text[position] !== ','; position++) {
      if (text[position] === "'") {
        const close = text.indexOf("'", position + 1);
        if (close === -1) throw invalid(text, `the quote in the value of ${show(key)} is never closed`);
        value += text.slice(position + 1, close);
        position = close;
      } else {
        if (text.startsWith("\\'", position)) position++;
        value += text.charAt(position);
      }
    }
    position++;
    yield [key, value];
  }
}

/** Returns the fields of a rule's text. `checkFields` has yet to check their values. */
export function parseRule(text: string): MatchRuleFields {
  if (typeof text !== 'string') throw invalid(text, 'expected a string');
  const args: Record<string, string> = {};
  const argPaths: Record<string, string> = {};
  const fields: Record<string, unknown> = { type: 'any', args, argPaths };
  const seen = new Set<string>();

  for (const [key, value] of splitConditions(text)) {
    if (seen.has(key)) throw invalid(text, `the key ${show(key)} occurs twice`);
    seen.add(key);
    const field = FIELD_OF_KEY.get(key);
    const [, index, isPath] = ARGUMENT_KEY.exec(key) ?? [];
    if (field !== undefined) fields[field] = value;
    else if (index !== undefined) (isPath === undefined ? args : argPaths)[index] = value;
    else if (key === 'type') fields.type = checkChoice(value, MESSAGE_TYPES, 'match rule type');
    else if (key !== 'eavesdrop') throw invalid(text, `unknown key ${show(key)}`);
    else if (value !== 'false')
      throw invalid(text, 'eavesdropping is deprecated by the specification and not supported');
  }
  return fields;
}
