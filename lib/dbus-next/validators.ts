/**
 * Checks of bus names, object paths, interface names and member names.
 *
 * @module
 */

import { isValidBusName, isValidInterfaceName, isValidMemberName, isValidObjectPath } from '../wire/index.js';

/** Returns whether a name is valid. */
type Test = (name: unknown) => boolean;
/** Throws unless a name is valid. */
type Assertion = (name: unknown) => void;

function assertion(test: Test, kind: string): Assertion {
  return (name) => {
    if (!test(name)) throw new Error(`Invalid ${kind}: ${String(name)}`);
  };
}

/** Whether a value is a bus name. As in dbus-next, any string that starts with a colon counts as a unique name. */
export const isBusNameValid: Test = (name) =>
  (typeof name === 'string' && name.startsWith(':')) || isValidBusName(name);
/** Whether a value is an object path. */
export const isObjectPathValid: Test = isValidObjectPath;
/** Whether a value is an interface name. */
export const isInterfaceNameValid: Test = isValidInterfaceName;
/** Whether a value is the name of a method or signal. */
export const isMemberNameValid: Test = isValidMemberName;

/** Throws unless a value is a bus name. */
export const assertBusNameValid: Assertion = assertion(isBusNameValid, 'bus name');
/** Throws unless a value is an object path. */
export const assertObjectPathValid: Assertion = assertion(isObjectPathValid, 'object path');
/** Throws unless a value is an interface name. */
export const assertInterfaceNameValid: Assertion = assertion(isInterfaceNameValid, 'interface name');
/** Throws unless a value is the name of a method or signal. */
export const assertMemberNameValid: Assertion = assertion(isMemberNameValid, 'member name');
