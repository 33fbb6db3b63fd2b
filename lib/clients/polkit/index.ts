/**
 * Asks polkit whether the caller of a system service may do something.
 *
 * @module
 */

export { authorize, type AuthorizeOptions } from './authorize.js';
export { Authority } from './interfaces.js';
