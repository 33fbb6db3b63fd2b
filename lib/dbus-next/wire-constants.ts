// What dbus-next's `lib/constants` has besides the constants of its main module. Only the package dbus-rx-next has it.
import loadJsbi from './load-jsbi.cjs';

export const MAX_INT64_STR = `${2n ** 63n - 1n}`;
/** dbus-next's value, which is one above the true minimum. */
export const MIN_INT64_STR = `-${MAX_INT64_STR}`;
export const MAX_UINT64_STR = `${2n ** 64n - 1n}`;
export const MIN_UINT64_STR = '0';

function limitsAs<T>(parse: (digits: string) => T): Record<string, T> {
  return {
    MAX_INT64: parse(MAX_INT64_STR),
    MIN_INT64: parse(MIN_INT64_STR),
    MAX_UINT64: parse(MAX_UINT64_STR),
    MIN_UINT64: parse(MIN_UINT64_STR),
  };
}

export const _getBigIntConstants = (): Record<string, bigint> => limitsAs(BigInt);
export const _getJSBIConstants = (): Record<string, unknown> => limitsAs((digits) => loadJsbi().BigInt(digits));

/** The type of each header field, in the order of the fields' codes. */
export const fieldSignature = {
  path: 'o',
  interface: 's',
  member: 's',
  errorName: 's',
  replySerial: 'u',
  destination: 's',
  sender: 's',
  signature: 'g',
  unixFd: 'u',
};
export const headerTypeName = [null, ...Object.keys(fieldSignature)];
export const headerTypeId = Object.fromEntries(Object.keys(fieldSignature).map((name, index) => [name, index + 1]));

export const protocolVersion = 1;
export const endianness = { le: 'l'.charCodeAt(0), be: 'B'.charCodeAt(0) };
export const messageSignature = 'yyyyuua(yv)';
export const defaultAuthMethods = ['EXTERNAL', 'DBUS_COOKIE_SHA1', 'ANONYMOUS'];
