import { getOwn } from '../base/plain-object.js';
import { DBusError } from './errors.js';
import type { Interface } from './interface.js';
import { stackOf } from './listeners.js';
import type { Method, Property } from './members.js';
import { Message } from './message.js';
import { Variant } from './variant.js';

// Callers compare the names and texts of these errors, so they are the same as in dbus-next.

/** @internal */
export const invalidArgs = (text: string): DBusError => new DBusError('org.freedesktop.DBus.Error.InvalidArgs', text);

const serviceError = (text: string): DBusError =>
  new DBusError('com.github.dbus_next.ServiceError', `Service error: ${text}`);

/** @internal The reply to a call whose handling threw. */
export function errorReply(call: Message, thrown: unknown): Message {
  const isReply =
    (thrown as Partial<DBusError> | null | undefined)?.name === 'DBusError' && 'type' in (thrown as object);
  const { type, text } = isReply
    ? (thrown as DBusError)
    : serviceError(`The service threw an error.\n${stackOf(thrown)}`);
  return Message.newError(call, type, text);
}

/** @internal Turns the result of a method or signal into a body of `count` values. Throws if it has another shape. */
export function bodyOf(
  result: unknown,
  signature: string,
  count: number,
  makeError: (reason: string) => Error,
): unknown[] {
  if (result !== undefined && count !== 1 && !Array.isArray(result))
    throw makeError(`expected to return multiple arguments in an array (signature: '${signature}')`);
  const body = result === undefined ? [] : count === 1 ? [result] : (result as unknown[]);
  if (body.length === count) return body;
  throw makeError(
    `returned the wrong number of arguments (got ${body.length} expected ${count}) for signature '${signature}'`,
  );
}

/** @internal */
export function methodReply(call: Message, { $name }: Interface, method: Method, result: unknown): Message {
  const {
    name,
    outSignature,
    outSignatureTree: { length },
  } = method;
  const makeError = (reason: string): Error => serviceError(`method ${$name}.${name} ${reason}`);
  if (length === 0 && result !== undefined) throw makeError('was not expected to return a body.');
  return Message.newMethodReturn(call, outSignature, bodyOf(result, outSignature, length, makeError));
}

const propertiesOf = (iface: Interface | undefined): [key: string, Property][] =>
  Object.entries(iface?.$properties ?? {}).filter(([, { disabled }]) => !disabled);

function findProperty(iface: Interface, name: string): [key: string, Property] {
  const found = propertiesOf(iface).find(([, property]) => property.name === name);
  if (found === undefined) throw invalidArgs(`No such property: '${name}'`);
  return found;
}

function readProperty(iface: Interface, [key, { name, signature, access }]: [string, Property]): Variant {
  if (access === 'write') throw invalidArgs(`Property does not have read access: '${name}'`);
  const value: unknown = Reflect.get(iface, key);
  if (value instanceof DBusError) throw value;
  if (value === undefined) throw serviceError(`tried to get a property that is not set: ${name}`);
  return new Variant(signature, value);
}

function writeProperty(
  iface: Interface,
  [key, { name, signature, access }]: [string, Property],
  variant: Variant,
): void {
  if (access === 'read') throw invalidArgs(`Property does not have write access: '${name}'`);
  if (variant.signature !== signature)
    throw invalidArgs(`Cannot set property '${name}' with signature '${variant.signature}' (expected '${signature}')`);
  Reflect.set(iface, key, variant.value);
}

/** @internal The reply to `Get`, `Set` or `GetAll`, and `undefined` for any other method. */
export function propertiesReply(call: Message, interfaces: Record<string, Interface> | undefined): Message | undefined {
  const { member, signature, path } = call;
  if (!['Get ss', 'Set ssv', 'GetAll s'].includes(`${member} ${signature}`)) return undefined;
  if (interfaces === undefined) throw invalidArgs(`Path not exported on bus: '${path}'`);
  const [interfaceName, name, variant] = call.body as [string, string, Variant];
  const iface = getOwn(interfaces, interfaceName);
  if (member === 'GetAll') {
    const readable = propertiesOf(iface).filter(([, { access }]) => access !== 'write');
    const variants = readable.map((entry) => [entry[1].name, readProperty(iface as Interface, entry)]);
    return Message.newMethodReturn(call, 'a{sv}', [Object.fromEntries(variants)]);
  }
  if (iface === undefined)
    throw invalidArgs(`${member === 'Get' ? 'No such interface' : 'Interface not found'}: '${interfaceName}'`);
  if (member === 'Get') return Message.newMethodReturn(call, 'v', [readProperty(iface, findProperty(iface, name))]);
  writeProperty(iface, findProperty(iface, name), variant);
  return Message.newMethodReturn(call);
}
