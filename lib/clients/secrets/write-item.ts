import type { Written } from '../../index.js';
import type { Attributes } from './arguments.js';
import { ignoreMissing } from './error-replies.js';
import { checkDeleted, describe, hasAttributes, type ItemInfo } from './find-items.js';
import { Collection, Item, NO_OBJECT, type Secret } from './interfaces.js';
import type { Keyring } from './keyring.js';
import { dismissed } from './prompter.js';

/** What an item is to have. */
export interface NewItem {
  readonly label: string;
  readonly attributes: Attributes;
  readonly secret: Buffer;
  readonly contentType: string;
}

/** The attributes that KeePassXC reports for its own fields of an entry. */
const KEEPASSXC_FIELDS = new Set([
  'Title',
  'UserName',
  'URL',
  'Notes',
  'Uuid',
  'Path',
  'TOTP',
  'FDO_SECRETS_CONTENT_TYPE',
]);

/** KeePassXC expands placeholders such as `{TITLE}` in text, and drops some characters. It keeps bytes as they are. */
const UNSAFE_AS_TEXT = /[{\p{Cc}\uFEFF\uFFFE\uFFFF]/u;

/** Copies the secret, since it is sent only later. */
export function newItem(label: string, attributes: Attributes, secret: string | Uint8Array): NewItem {
  const isText = typeof secret === 'string' && !UNSAFE_AS_TEXT.test(secret);
  return {
    label,
    attributes,
    secret: Buffer.from(secret),
    contentType: isText ? 'text/plain' : 'application/octet-stream',
  };
}

/** Returns the attributes of an item that a program gave it. */
export function givenAttributes({ attributes }: ItemInfo): Attributes {
  if (!('Uuid' in attributes && 'Path' in attributes)) return attributes;
  return Object.fromEntries(Object.entries(attributes).filter(([name]) => !KEEPASSXC_FIELDS.has(name)));
}

/** Updates the first item that `find` returns and deletes the others, or else creates an item. */
export async function writeItem(keyring: Keyring, item: NewItem, find: () => Promise<ItemInfo[]>): Promise<void> {
  let [kept, ...duplicates] = await find();
  if (kept === undefined) {
    await createItem(keyring, item);
    // A program that does not use our mutex may have created the same item meanwhile.
    [kept, ...duplicates] = await find();
    if (kept === undefined || duplicates.length === 0) return;
  }
  // The secret is written last, so that any failure leaves the old one to be read.
  await deleteItems(keyring, duplicates);
  const proxy = keyring.proxy(Item, kept.path);
  if (!hasAttributes(kept, item.attributes))
    await proxy.$properties.Attributes.set({ ...givenAttributes(kept), ...item.attributes });
  if (kept.label !== item.label) await proxy.$properties.Label.set(item.label);
  await proxy.SetSecret(encode(keyring, item));
}

/** Deletes the first item last, so that a failure does not bring an older duplicate to light. */
export async function deleteItems(keyring: Keyring, items: ItemInfo[]): Promise<void> {
  const purpose = 'delete an item';
  for (const { path } of items.toReversed()) {
    const prompt = await keyring.proxy(Item, path).Delete().catch(ignoreMissing);
    if (prompt === undefined) await checkDeleted(keyring, path);
    else if (prompt !== NO_OBJECT) {
      await keyring.confirm(prompt, purpose);
      // KeePassXC 2.6 reports success even if the user has declined.
      if ((await describe(keyring, path)) !== undefined) throw dismissed(purpose);
    }
  }
}

/**
 * The service is not asked to replace. It would overwrite an item that has more attributes than ours, and KeePassXC
 * would open a dialog whatever its settings say.
 */
async function createItem(keyring: Keyring, item: NewItem): Promise<void> {
  const collection = keyring.proxy(Collection, await keyring.openDefaultCollection());
  const properties = {
    'org.freedesktop.Secret.Item.Label': item.label,
    'org.freedesktop.Secret.Item.Attributes': item.attributes,
  };
  const [, prompt] = await collection.CreateItem(properties, encode(keyring, item), false);
  await keyring.confirm(prompt, 'store an item');
}

function encode({ session }: Keyring, { secret, contentType }: NewItem): Written<typeof Secret> {
  return { session: session.path, ...session.cipher.encrypt(secret), contentType };
}
