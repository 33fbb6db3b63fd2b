import { getOwn } from '../../base/plain-object.js';
import type { Attributes } from './arguments.js';
import { ignoreMissing, isLocked, lockedMeanwhile } from './error-replies.js';
import { Collection, Item, Service } from './interfaces.js';
import { type Keyring, UNLOCK } from './keyring.js';
import { dismissed } from './prompter.js';

/** The attribute in which libsecret names the kind of an item. */
export const SCHEMA = 'xdg:schema';
export const GENERIC_SCHEMA = 'org.freedesktop.Secret.Generic';

const DEFAULT_COLLECTION = `${Service.at.path}/aliases/default`;

/** What the service tells of an item, apart from its secret. */
export interface ItemInfo {
  readonly path: string;
  readonly label: string;
  readonly attributes: Record<string, string>;
  readonly isLocked: boolean;
  /** In seconds since 1970. */
  readonly modified: number;
}

/**
 * Resolves with all the items that have these attributes, unlocked. Those of the default collection come first, and
 * within that those with a schema, and then the newest. Racing writers thus agree on which duplicate to keep.
 */
export async function findItems(keyring: Keyring, attributes: Attributes): Promise<ItemInfo[]> {
  let items = await describeAll(keyring, await search(keyring, attributes));
  const locked = items.filter((item) => item.isLocked).map((item) => item.path);
  if (locked.length > 0) {
    await keyring.unlock(locked);
    // A locked item of gnome-keyring may have had no label, and only hashes for attributes.
    items = await describeAll(keyring, await search(keyring, attributes));
    const denied = items.find((item) => item.isLocked)?.path;
    if (denied !== undefined) throw locked.includes(denied) ? dismissed(UNLOCK) : lockedMeanwhile(denied);
  }
  if (items.length < 2) return items;
  const preferred = await keyring.service.ReadAlias('default');
  const rank = (item: ItemInfo): number =>
    (collectionOf(item.path) === preferred ? 0 : 2) + (SCHEMA in item.attributes ? 0 : 1);
  return items.sort((a, b) => rank(a) - rank(b) || b.modified - a.modified || (a.path < b.path ? -1 : 1));
}

/** Resolves with the items and their secrets. An item is left out only if it was deleted. */
export async function withSecrets(keyring: Keyring, items: ItemInfo[]): Promise<(ItemInfo & { secret: Buffer })[]> {
  if (items.length === 0) return [];
  const secrets = await getSecrets(
    keyring,
    items.map((item) => item.path),
  );
  const found = [];
  for (const item of items) {
    const secret = secrets.get(item.path);
    if (secret !== undefined) found.push({ ...item, secret });
    else if ((await describe(keyring, item.path)) !== undefined) throw lockedMeanwhile(item.path);
  }
  return found;
}

/**
 * Reads a secret in two calls, if exactly one item of the default collection has these attributes and is unlocked.
 * `undefined` says nothing about whether there is such an item.
 */
export async function tryDefaultCollection(keyring: Keyring, attributes: Attributes): Promise<Buffer | undefined> {
  try {
    const paths = await keyring.proxy(Collection, DEFAULT_COLLECTION).SearchItems(attributes);
    if (paths.length !== 1) return undefined;
    const [secret] = (await getSecrets(keyring, paths)).values();
    return secret;
  } catch (error) {
    return isLocked(error) ? undefined : ignoreMissing(error);
  }
}

/** Resolves with `undefined` if the item was deleted. */
export async function describe(keyring: Keyring, path: string): Promise<ItemInfo | undefined> {
  const properties = await keyring.proxy(Item, path).$getAll().catch(ignoreMissing);
  if (properties === undefined) return checkDeleted(keyring, path);
  const { Label: label, Attributes: attributes, Locked: isLocked, Modified: modified } = properties;
  return { path, label, attributes, isLocked, modified: Number(modified) };
}

/** For an item whose object is missing. KeePassXC also removes the objects of a collection when it locks that. */
export async function checkDeleted(keyring: Keyring, path: string): Promise<undefined> {
  if (await keyring.isCollectionLocked(collectionOf(path))) throw lockedMeanwhile(path);
}

const collectionOf = (item: string): string => item.slice(0, item.lastIndexOf('/'));

async function describeAll(keyring: Keyring, paths: string[]): Promise<ItemInfo[]> {
  const items = await Promise.all(paths.map((path) => describe(keyring, path)));
  return items.filter((item) => item !== undefined);
}

async function search(keyring: Keyring, attributes: Attributes): Promise<string[]> {
  if (keyring.session.searchesLocked) return (await keyring.service.SearchItems(attributes)).flat();
  // In KeePassXC, the service's own `SearchItems` opens a dialog unasked, and finds nothing if the user cancels.
  const found = [];
  for (const path of await keyring.service.$properties.Collections.get()) {
    if (await keyring.isCollectionLocked(path)) await keyring.unlock([path]);
    const items = await keyring.proxy(Collection, path).SearchItems(attributes);
    if (items.length === 0 && (await keyring.isCollectionLocked(path))) throw lockedMeanwhile(path);
    found.push(...items);
  }
  return found;
}

/** The service leaves out the items that are locked or deleted. */
async function getSecrets({ service, session }: Keyring, paths: string[]): Promise<Map<string, Buffer>> {
  const secrets = await service.GetSecrets(paths, session.path);
  return new Map(Object.entries(secrets).map(([path, secret]) => [path, session.cipher.decrypt(secret)]));
}

/** Whether an item has all these attributes. It may have others too. */
export function hasAttributes(item: Pick<ItemInfo, 'attributes'>, attributes: Attributes): boolean {
  return Object.entries(attributes).every(([name, value]) => getOwn(item.attributes, name) === value);
}
