import { inspect } from 'node:util';

/** Makes `console.log` show an object without the value of one property. The property itself stays an ordinary one. */
export function hideFromLogs<T extends object>(object: T, key: keyof T): T {
  const value = (): object => ({ ...object, [key]: { [inspect.custom]: () => '[hidden]' } });
  return Object.defineProperty(object, inspect.custom, { value });
}
