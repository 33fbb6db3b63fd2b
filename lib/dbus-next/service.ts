/**
 * The base class and the decorators for the interfaces that a service exports.
 *
 * @module
 */

export { method, property, signal } from './decorators.js';
export { Interface } from './interface.js';
export {
  ACCESS_READ,
  ACCESS_READWRITE,
  ACCESS_WRITE,
  type MethodOptions,
  type PropertyAccess,
  type PropertyOptions,
  type SignalOptions,
} from './members.js';
