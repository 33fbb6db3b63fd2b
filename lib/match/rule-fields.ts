import { checkChoice, checkKeys } from '../base/options.js';
import { isPlainObject } from '../base/plain-object.js';
import { show } from '../base/show.js';
import { MarshalError } from '../errors.js';
import { MESSAGE_TYPES, type MessageType } from '../wire/message.js';
import {
  ANY_BUS_NAME,
  checkName,
  INTERFACE_NAME,
  MEMBER_NAME,
  NAME_NAMESPACE,
  type NameKind,
  OBJECT_PATH,
} from '../wire/names.js';

/** Conditions on a message's arguments, by their index from 0 to 63. */
export type ArgumentConditions = Readonly<Record<number, string>>;

/** The conditions of a match rule. A message must meet every condition that is set. */
export interface MatchRuleFields {
  /** The type of message: `'signal'` by default. `'any'` matches every type. */
  readonly type?: MessageType | 'any' | undefined;
  /** The sender's unique name, or a well-known name, which matches whoever owns it when the message is sent. */
  readonly sender?: string | undefined;
  /** The exact object path. */
  readonly path?: string | undefined;
  /** This path or any below it: `/a` matches `/a` and `/a/b`, and not `/ab`. It cannot be combined with `path`. */
  readonly pathNamespace?: string | undefined;
  /** The name of the interface. */
  readonly interface?: string | undefined;
  /** The name of the signal or method. */
  readonly member?: string | undefined;
  /** The name that the message is addressed to. */
  readonly destination?: string | undefined;
  /** Arguments that must equal these strings, by index: `{ 0: 'org.bluez.Device1' }`. */
  readonly args?: ArgumentConditions | undefined;
  /** String or path arguments that must equal these. If either side ends in `/`, it may be a prefix of the other. */
  readonly argPaths?: ArgumentConditions | undefined;
  /** The first argument must be this name or one below it: `org.a` matches `org.a` and `org.a.b`, and not `org.ab`. */
  readonly arg0Namespace?: string | undefined;
}

/** Fields that were checked, with the defaults filled in. */
export interface CheckedFields extends Required<MatchRuleFields> {
  readonly type: MessageType | 'any';
  readonly args: ArgumentConditions;
  readonly argPaths: ArgumentConditions;
}

const KEYS: readonly (keyof MatchRuleFields)[] = [
  'type',
  'sender',
  'path',
  'pathNamespace',
  'interface',
  'member',
  'destination',
  'args',
  'argPaths',
  'arg0Namespace',
];
const TYPES = [...MESSAGE_TYPES, 'any'] as const;
const INDEX = /^(?:[1-5]?\d|6[0-3])$/;
const NONE: ArgumentConditions = Object.freeze({});

function checkArguments(conditions: unknown, place: string): ArgumentConditions {
  if (conditions === undefined) return NONE;
  if (!isPlainObject(conditions) && !Array.isArray(conditions)) {
    throw new MarshalError(`${place}: expected strings by index, like { 0: 'text' }, got ${show(conditions)}`);
  }
  const checked: Record<number, string> = {};
  for (const [index, value] of Object.entries<unknown>(conditions as Record<string, unknown>)) {
    if (!INDEX.test(index)) throw new MarshalError(`${place}: expected an index from 0 to 63, got ${show(index)}`);
    if (typeof value !== 'string' || value.includes('\0') || !value.isWellFormed()) {
      throw new MarshalError(
        `${place}[${index}]: expected a string without NUL or lone surrogates, got ${show(value)}`,
      );
    }
    checked[Number(index)] = value;
  }
  return Object.freeze(checked);
}

/** Throws `MarshalError` unless `fields` make a valid rule. */
export function checkFields(fields: MatchRuleFields): CheckedFields {
  checkKeys(fields, KEYS, 'match rule');
  if (fields.path !== undefined && fields.pathNamespace !== undefined) {
    throw new MarshalError('match rule: give either path or pathNamespace, not both');
  }
  const name = (key: keyof MatchRuleFields, kind: NameKind): string | undefined =>
    fields[key] === undefined ? undefined : checkName(fields[key], kind, `match rule ${key}`);
  return {
    type: checkChoice(fields.type ?? 'signal', TYPES, 'match rule type'),
    sender: name('sender', ANY_BUS_NAME),
    path: name('path', OBJECT_PATH),
    pathNamespace: name('pathNamespace', OBJECT_PATH),
    interface: name('interface', INTERFACE_NAME),
    member: name('member', MEMBER_NAME),
    destination: name('destination', ANY_BUS_NAME),
    args: checkArguments(fields.args, 'match rule args'),
    argPaths: checkArguments(fields.argPaths, 'match rule argPaths'),
    arg0Namespace: name('arg0Namespace', NAME_NAMESPACE),
  };
}
