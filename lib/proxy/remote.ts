import { checkKeys } from '../base/options.js';
import { show } from '../base/show.js';
import type { CallOptions, MethodCall } from '../calls/call.js';
import type { Handle } from '../connection/handle.js';
import { ProtocolError } from '../errors.js';
import { MatchRule } from '../match/match-rule.js';
import type { MatchRuleFields } from '../match/rule-fields.js';
import { ArgumentList } from '../schema/argument-list.js';
import type { InterfaceDefinition } from '../schema/definition.js';
import { describeMember, type Message } from '../wire/message.js';
import { ANY_BUS_NAME, checkName, OBJECT_PATH } from '../wire/names.js';

/** Where a remote object is. */
export interface ObjectTarget {
  /** The bus name of its service. A well-known name is followed across restarts. Only a direct peer needs none. */
  readonly destination?: string | undefined;
  readonly path: string;
  /** Whether the bus may start the service: `true` unless given. */
  readonly autoStart?: boolean | undefined;
}

/** A remote object, with the handle that reaches it and the options of its calls. */
export interface Remote {
  readonly handle: Handle;
  /** `undefined` only for a direct peer. */
  readonly destination: string | undefined;
  readonly path: string;
  readonly options: CallOptions;
}

export function remoteAt(handle: Handle, target: ObjectTarget, options: CallOptions): Remote {
  checkKeys(target, ['destination', 'path', 'autoStart'], 'target');
  const isDirect = handle.connection.peer !== undefined && target.destination === undefined;
  const destination = isDirect ? undefined : checkName(target.destination, ANY_BUS_NAME, 'destination');
  return {
    handle: handle.about(destination),
    destination,
    path: checkName(target.path, OBJECT_PATH, 'path'),
    options: target.autoStart === false ? { autoStart: false, ...options } : options,
  };
}

/** A call to a method of one of the library's own definitions, whose arguments need no mapping. */
export function standardCall<T extends { methods: object }>(
  { destination, path }: Pick<Remote, 'destination' | 'path'>,
  definition: InterfaceDefinition<T>,
  member: keyof T['methods'] & string,
  ...body: unknown[]
): MethodCall {
  const method = definition.methods[member];
  const [signature, returns] = [method?.in, method?.out].map((args) => ArgumentList.of(args ?? []).signature);
  return { destination, path, interface: definition.name, member, signature, body, returns };
}

/** A rule for signals from a remote object's service. */
export function ruleFrom({ destination }: Remote, fields: MatchRuleFields): MatchRule {
  return new MatchRule({ sender: destination, ...fields });
}

/** The body of a signal. Throws `ProtocolError` if it is not of the signature that its interface declares. */
export function signalBody(message: Message, signature: string): unknown[] {
  if (message.signature === signature) return message.body;
  const signal = describeMember(message, message.sender);
  throw new ProtocolError(
    `the signal ${signal} has the signature ${show(message.signature)}, expected ${show(signature)}`,
  );
}
