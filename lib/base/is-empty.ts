import { isMap } from 'node:util/types';
import { isPlainObject } from './plain-object.js';

/** Whether a decoded value is a container with nothing in it. */
export function isEmpty(value: unknown): boolean {
  if (isMap(value)) return value.size === 0;
  if (Array.isArray(value) || Buffer.isBuffer(value)) return value.length === 0;
  return isPlainObject(value) && Object.keys(value).length === 0;
}
