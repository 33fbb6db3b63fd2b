import { isValidBusName, isValidInterfaceName, isValidMemberName, isValidObjectPath } from '../wire/index.js';

type Test = (name: unknown) => boolean;
type Assertion = (name: unknown) => void;

function assertion(test: Test, kind: string): Assertion {
  return (name) => {
    if (!test(name)) throw new Error(`Invalid ${kind}: ${String(name)}`);
  };
}

/** As in dbus-next, anything that starts with a colon passes for a unique name. */
export const isBusNameValid: Test = (name) =>
  (typeof name === 'string' && name.startsWith(':')) || isValidBusName(name);
export const isObjectPathValid: Test = isValidObjectPath;
export const isInterfaceNameValid: Test = isValidInterfaceName;
export const isMemberNameValid: Test = isValidMemberName;

export const assertBusNameValid: Assertion = assertion(isBusNameValid, 'bus name');
export const assertObjectPathValid: Assertion = assertion(isObjectPathValid, 'object path');
export const assertInterfaceNameValid: Assertion = assertion(isInterfaceNameValid, 'interface name');
export const assertMemberNameValid: Assertion = assertion(isMemberNameValid, 'member name');
