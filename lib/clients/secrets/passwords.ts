// keytar's functions, on items of keytar's format.
import { isUtf8 } from 'node:buffer';
import { is } from '../../base/checks.js';
import { type Bus, ProtocolError } from '../../index.js';
import { type Attributes, checkQuietly, PASSWORD } from './arguments.js';
import {
  findItems,
  GENERIC_SCHEMA,
  hasAttributes,
  type ItemInfo,
  SCHEMA,
  tryDefaultCollection,
  withSecrets,
} from './find-items.js';
import { hideFromLogs } from './hide-from-logs.js';
import type { Keyring } from './keyring.js';
import { change, checkBusAndOptions, type KeyringOptions, read } from './operation.js';
import { deleteItems, newItem, writeItem } from './write-item.js';

/** An account and its password, from {@link findCredentials}. */
export interface Credential {
  /** The name of the account. */
  readonly account: string;
  /** The password. `console.log` of the credential does not show it. */
  readonly password: string;
}

/**
 * Resolves with the password of an account, or with `undefined` if there is none. A locked keyring is unlocked first,
 * and never taken for an empty one.
 *
 * An item with `service` and `account` but no schema, as `secret-tool store` makes it, counts too. An item with another
 * schema does not. Among duplicates, it prefers the default keyring, then an item with a schema, and then the newest.
 * If the stored bytes are not UTF-8, it rejects with `ProtocolError`; `findSecrets` reads such bytes.
 *
 * With a session open, it takes two D-Bus calls for a password in keytar's format in the default keyring. A missing
 * password takes two calls with gnome-keyring, and five with KeePassXC and one database.
 *
 * @example
 * const token = await getPassword(bus, 'my-app', 'alice');
 */
export async function getPassword(
  bus: Bus,
  service: string,
  account: string,
  options: KeyringOptions = {},
): Promise<string | undefined> {
  const names = checkArguments(bus, { service, account }, options, 'getPassword');
  const secret = await read(bus, options, async (keyring) => {
    const usual = await tryDefaultCollection(keyring, withSchema(names));
    return usual ?? (await withSecrets(keyring, await findPasswords(keyring, names)))[0]?.secret;
  });
  return secret && toText(secret);
}

/**
 * Stores the password of an account, in place of any earlier one. If it fails, the earlier password stays.
 *
 * A password is any well-formed string, including the empty one. {@link storeSecret} says where it is stored.
 *
 * @example
 * await setPassword(bus, 'my-app', 'alice', token);
 */
export async function setPassword(
  bus: Bus,
  service: string,
  account: string,
  password: string,
  options: KeyringOptions = {},
): Promise<void> {
  const names = checkArguments(bus, { service, account }, options, 'setPassword');
  checkQuietly(password, PASSWORD, 'setPassword: password');
  const item = newItem(`${service}/${account}`, withSchema(names), password);
  await change(bus, names, options, (keyring) => writeItem(keyring, item, () => findPasswords(keyring, names)));
}

/** Deletes the password of an account. Resolves with `true`, or with `false` if there was none. */
export async function deletePassword(
  bus: Bus,
  service: string,
  account: string,
  options: KeyringOptions = {},
): Promise<boolean> {
  const names = checkArguments(bus, { service, account }, options, 'deletePassword');
  let hasExisted = false;
  return change(bus, names, options, async (keyring) => {
    const items = await findPasswords(keyring, names);
    hasExisted ||= items.length > 0;
    await deleteItems(keyring, items);
    return hasExisted;
  });
}

/** Resolves with every account of a service and its password, sorted by account. */
export async function findCredentials(bus: Bus, service: string, options: KeyringOptions = {}): Promise<Credential[]> {
  const names = checkArguments(bus, { service }, options, 'findCredentials');
  const items = await read(bus, options, async (keyring) => withSecrets(keyring, await findPasswords(keyring, names)));
  const secrets = new Map<string, Buffer>();
  for (const {
    attributes: { account },
    secret,
  } of items) {
    if (account !== undefined && !secrets.has(account)) secrets.set(account, secret);
  }
  return [...secrets]
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .map(([account, secret]) => hideFromLogs({ account, password: toText(secret) }, 'password'));
}

function checkArguments(bus: Bus, names: Attributes, options: KeyringOptions, place: string): Attributes {
  checkBusAndOptions(bus, options, place);
  for (const [name, value] of Object.entries(names)) checkQuietly(value, is.text, `${place}: ${name}`);
  return names;
}

const withSchema = (names: Attributes): Attributes => ({ ...names, [SCHEMA]: GENERIC_SCHEMA });

/** An item without a schema, as `secret-tool` stores it, is a password too. One with another schema is not ours. */
async function findPasswords(keyring: Keyring, names: Attributes): Promise<ItemInfo[]> {
  const isPassword = (item: ItemInfo): boolean =>
    hasAttributes(item, names) &&
    'account' in item.attributes &&
    (item.attributes[SCHEMA] ?? GENERIC_SCHEMA) === GENERIC_SCHEMA;
  return (await findItems(keyring, names)).filter(isPassword);
}

function toText(secret: Buffer): string {
  if (isUtf8(secret)) return secret.toString();
  throw new ProtocolError('a stored password is not UTF-8 text; findSecrets returns its bytes');
}
