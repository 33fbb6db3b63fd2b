/**
 * Keeps passwords and other secrets in the user's keyring, through the Secret Service API.
 *
 * @module
 */

export { KeyringLockedError, PromptDismissedError } from './errors.js';
export { Collection, Item, Prompt, Service, Session } from './interfaces.js';
export type { KeyringOptions } from './operation.js';
export { type Credential, deletePassword, findCredentials, getPassword, setPassword } from './passwords.js';
export { findSecrets, type FoundSecret, storeSecret, type StoreSecretOptions } from './secrets.js';
