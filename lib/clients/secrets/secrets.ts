// The functions for items with any attributes and any bytes.
import { is } from '../../base/checks.js';
import type { Bus } from '../../index.js';
import { type Attributes, checkAttributes, checkQuietly, SECRET } from './arguments.js';
import { findItems, GENERIC_SCHEMA, hasAttributes, type ItemInfo, SCHEMA, withSecrets } from './find-items.js';
import { hideFromLogs } from './hide-from-logs.js';
import { change, checkBusAndOptions, type KeyringOptions, read } from './operation.js';
import { givenAttributes, newItem, writeItem } from './write-item.js';

/** The options of {@link storeSecret}. */
export interface StoreSecretOptions extends KeyringOptions {
  /** The name under which the user's keyring manager shows the item. */
  readonly label: string;
  /** One or more names and values by which the item is found. They are not secret. */
  readonly attributes: Readonly<Record<string, string>>;
  /** The secret. A string is stored as UTF-8. */
  readonly secret: string | Uint8Array;
}

/** An item that {@link findSecrets} has found. */
export interface FoundSecret {
  /** The path of the item's object, for a proxy of {@link Item}. */
  readonly path: string;
  /** The name under which the user's keyring manager shows the item. */
  readonly label: string;
  /** All the item's attributes, including any that the service adds. */
  readonly attributes: Readonly<Record<string, string>>;
  /** The bytes of the secret. `console.log` of the item does not show them. */
  readonly secret: Buffer;
}

/**
 * Stores a secret, in place of any item with exactly the same attributes. If it fails, the earlier secret stays.
 *
 * A new item goes into the default keyring, and the user is asked to create one if there is none. An existing item is
 * updated in the keyring that holds it, and its duplicates are deleted. The secret is written last, so after an abort
 * during that step the new secret may have been stored.
 *
 * Changes to one item through one bus take effect in the order of the calls, if they have the same `prompt` option. If
 * several programs race, one secret stays, in one item. They take turns by briefly owning a bus name that starts with
 * `dbus_rx.secrets.`. A program goes ahead without its turn after five seconds, or if its sandbox forbids the name.
 *
 * KeePassXC reports its entries' fields as the attributes `Title`, `UserName`, `URL`, `Notes`, `Uuid` and `Path`, so
 * avoid those names. It expands placeholders such as `{TITLE}` in a password, so bytes, and text with `{` or a control
 * character, are stored there as an attachment.
 *
 * @example
 * await storeSecret(bus, { label: 'Backup key', attributes: { application: 'backup' }, secret: randomBytes(32) });
 */
export async function storeSecret(bus: Bus, options: StoreSecretOptions): Promise<void> {
  checkBusAndOptions(bus, options, 'storeSecret', ['label', 'attributes', 'secret']);
  checkQuietly(options.label, is.text, 'storeSecret.label');
  checkQuietly(options.secret, SECRET, 'storeSecret.secret');
  const attributes = checkAttributes(options.attributes, 'storeSecret.attributes');
  const item = newItem(options.label, attributes, options.secret);
  await change(bus, attributes, options, (keyring) => {
    const find = async (): Promise<ItemInfo[]> =>
      (await findItems(keyring, attributes)).filter((found) => hasExactly(found, attributes));
    return writeItem(keyring, item, find);
  });
}

/**
 * Resolves with every item that has all the given attributes, whichever program stored it. Locked items are unlocked
 * first, and never left out.
 *
 * It needs at least one attribute.
 *
 * @example
 * const [found] = await findSecrets(bus, { service: 'my-app', username: 'alice' });
 */
export async function findSecrets(
  bus: Bus,
  attributes: Readonly<Record<string, string>>,
  options: KeyringOptions = {},
): Promise<FoundSecret[]> {
  checkBusAndOptions(bus, options, 'findSecrets');
  const wanted = checkAttributes(attributes, 'findSecrets: attributes');
  const items = await read(bus, options, async (keyring) => withSecrets(keyring, await findItems(keyring, wanted)));
  return items.map(({ path, label, attributes, secret }) =>
    hideFromLogs({ path, label, attributes, secret }, 'secret'),
  );
}

/** gnome-keyring gives the generic schema to an item that has none, when it loads the item from its file. */
function hasExactly(item: ItemInfo, attributes: Attributes): boolean {
  const allowed = { attributes: { [SCHEMA]: GENERIC_SCHEMA, ...attributes } };
  return hasAttributes(item, attributes) && hasAttributes(allowed, givenAttributes(item));
}
