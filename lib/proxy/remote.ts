import { checkKeys } from '../base/options.js';
import { getOwn } from '../base/plain-object.js';
import { show } from '../base/show.js';
import { type CallOptions, type MethodCall } from '../calls/call.js';
import type { Handle } from '../connection/handle.js';
import { errorOnOwnerLoss } from '../connection/bus-streams.js';
import { ProtocolError } from '../errors.js';
import { MatchRule } from '../match/match-rule.js';
import type { MatchRuleFields } from '../match/rule-fields.js';
import { ArgumentList } from '../schema/argument-list.js';
import type { InterfaceDefinition, MethodDefinition } from '../schema/definition.js';
import type { DefaultTarget } from '../schema/spec.js';
import type { Source, Stream } from '../streams/stream.js';
import { describeMember, type Message } from '../wire/message.js';
import { ANY_BUS_NAME, checkName, OBJECT_PATH } from '../wire/names.js';

/** Where a remote object is. */
export interface ObjectTarget {
  /** The bus name of its service. A well-known name is followed across restarts. Only a direct peer needs none. */
  readonly destination?: string | undefined;
  /** The object path, such as `/org/bluez/hci0`. */
  readonly path: string;
  /** Whether the bus may start the service if it is not running. The default is `true`. */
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

/** Checks a user's target. `defaults` is a definition's `at`, which fills in what the target leaves out. */
export function remoteAt(
  handle: Handle,
  target: Partial<ObjectTarget>,
  options: CallOptions,
  defaults: DefaultTarget = {},
): Remote {
  checkKeys(target, ['destination', 'path', 'autoStart'], 'target');
  const isDirect = handle.connection.peer !== undefined && target.destination === undefined;
  const destination = isDirect
    ? undefined
    : checkName(target.destination ?? defaults.destination, ANY_BUS_NAME, 'destination');
  return {
    handle: handle.scopedTo(destination),
    destination,
    path: checkName(target.path ?? defaults.path, OBJECT_PATH, 'path'),
    options: target.autoStart === false ? { autoStart: false, ...options } : options,
  };
}

/** Builds a call to a standard interface, such as `Properties.Get`. Its arguments need no type mapping. */
export function standardCall<T extends { methods: object }>(
  { destination, path }: Pick<Remote, 'destination' | 'path'>,
  definition: InterfaceDefinition<T>,
  member: keyof T['methods'] & string,
  ...body: unknown[]
): MethodCall {
  const method = getOwn<MethodDefinition>(definition.methods, member);
  const { signature } = ArgumentList.of(method?.in ?? []);
  const returns = ArgumentList.of(method?.out ?? []).signature;
  return { destination, path, interface: definition.name, member, signature, body, returns };
}

/** A rule for signals from a remote object's service. */
export function ruleFrom({ destination }: Remote, fields: MatchRuleFields): MatchRule {
  return new MatchRule({ sender: destination, ...fields });
}

/** A stream from a remote object. `console.log` shows `subject`, such as `{ signal: 'a.b.C' }`, and the target. */
export function streamFrom<T>({ handle, destination, path }: Remote, subject: object, source: Source<T>): Stream<T> {
  const describe = (): object => ({ ...subject, destination, path });
  return handle.stream(source, { describe, serviceLoss: errorOnOwnerLoss(handle, destination) });
}

export function wrongSignature(signal: Message, expected: string): ProtocolError {
  const what = describeMember(signal, signal.sender);
  return new ProtocolError(
    `the signal ${what} has the signature ${show(signal.signature)}, expected ${show(expected)}`,
  );
}
