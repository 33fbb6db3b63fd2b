import { show } from '../base/show.js';
import { MarshalError } from '../errors.js';
import { MAX_NAME_LENGTH } from './limits.js';

/** The name, path and interface of the bus itself. */
export const BUS_NAME = 'org.freedesktop.DBus';
export const BUS_PATH = '/org/freedesktop/DBus';
export const BUS_INTERFACE = 'org.freedesktop.DBus';

const MEMBER = /^[A-Za-z_]\w*$/;
const INTERFACE = /^[A-Za-z_]\w*(?:\.[A-Za-z_]\w*)+$/;
const UNIQUE_NAME = /^:[\w-]+(?:\.[\w-]+)+$/;
const WELL_KNOWN_NAME = /^[A-Za-z_-][\w-]*(?:\.[A-Za-z_-][\w-]*)+$/;
const NAMESPACE = /^(?::[\w-]+(?:\.[\w-]+)*|[A-Za-z_-][\w-]*(?:\.[A-Za-z_-][\w-]*)*)$/;
// A path has no length limit, so we search for what is invalid: a repeated group could overflow the regex's stack.
const INVALID_IN_PATH = /[^\w/]|\/\/|.\/$/;

function isName(name: unknown, pattern: RegExp): boolean {
  return typeof name === 'string' && name.length <= MAX_NAME_LENGTH && pattern.test(name);
}

/** Whether `path` is an object path, such as `/org/example/Item_1`. */
export function isValidObjectPath(path: unknown): boolean {
  return typeof path === 'string' && path.startsWith('/') && !INVALID_IN_PATH.test(path);
}

/** Whether `name` is an interface name, such as `org.example.Counter`. */
export function isValidInterfaceName(name: unknown): boolean {
  return isName(name, INTERFACE);
}

/** Whether `name` is an error name, such as `org.example.Error.Busy`. */
export function isValidErrorName(name: unknown): boolean {
  return isName(name, INTERFACE);
}

/** Whether `name` is the name of a method or signal, such as `GetAll`. */
export function isValidMemberName(name: unknown): boolean {
  return isName(name, MEMBER);
}

/** Whether `name` is a unique bus name (`:1.42`) or a well-known one (`org.example.App`). */
export function isValidBusName(name: unknown): boolean {
  return isName(name, WELL_KNOWN_NAME) || isName(name, UNIQUE_NAME);
}

/** Whether a valid bus name is a unique name, such as `:1.42`. */
export function isUniqueName(name: string | undefined): boolean {
  return name?.startsWith(':') === true;
}

/** Whether a valid bus name can pass from one owner to another. Such a name never appears as a sender. */
export function canChangeOwner(name: string): boolean {
  return !isUniqueName(name) && name !== BUS_NAME;
}

/** One kind of name, with the words that explain it in an error. */
export interface NameKind {
  /** The kind's own bit, with which `StringCache` remembers that a string has passed `test`. */
  readonly bit: number;
  readonly expected: string;
  readonly test: (name: unknown) => boolean;
}

export const OBJECT_PATH: NameKind = {
  bit: 1,
  expected: 'an object path ("/", or elements of A-Z a-z 0-9 _ that each follow a "/")',
  test: isValidObjectPath,
};
export const INTERFACE_NAME: NameKind = {
  bit: 2,
  expected: 'an interface name (two or more dotted elements of A-Z a-z 0-9 _, none led by a digit, 255 bytes at most)',
  test: isValidInterfaceName,
};
export const ERROR_NAME: NameKind = {
  bit: 4,
  expected: 'an error name (two or more dotted elements of A-Z a-z 0-9 _, none led by a digit, 255 bytes at most)',
  test: isValidErrorName,
};
export const MEMBER_NAME: NameKind = {
  bit: 8,
  expected: 'a member name (1 to 255 of A-Z a-z 0-9 _, not led by a digit)',
  test: isValidMemberName,
};
export const ANY_BUS_NAME: NameKind = {
  bit: 16,
  expected: 'a bus name (like "org.example.App" or ":1.42", 255 bytes at most)',
  test: isValidBusName,
};
/** dbus-daemon lets a client address a unique name that cannot exist, such as `:1`, and shows that to monitors. */
export const RELAYED_DESTINATION: NameKind = {
  bit: 128,
  expected: ANY_BUS_NAME.expected,
  test: (name) => isValidBusName(name) || isName(name, /^:[\w.-]*$/),
};
export const WELL_KNOWN_BUS_NAME: NameKind = {
  bit: 64,
  expected: 'a well-known bus name (like "org.example.App", 255 bytes at most)',
  test: (name) => isName(name, WELL_KNOWN_NAME),
};
export const NAME_NAMESPACE: NameKind = {
  bit: 32,
  expected: 'the first elements of a bus name (like "org" or "org.example")',
  test: (name) => isName(name, NAMESPACE),
};

/** Returns `name` if it is of the given kind, and otherwise throws an error that starts with `place`. */
export function checkName(name: unknown, kind: NameKind, place: string): string {
  if (typeof name === 'string' && kind.test(name)) return name;
  throw new MarshalError(`${place}: expected ${kind.expected}, got ${show(name)}`);
}
