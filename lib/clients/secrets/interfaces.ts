import { defineInterface, types } from '../../index.js';

/** The path that stands for "no object", as in a reply that needs no prompt. */
export const NO_OBJECT = '/';

/** A secret on the bus. In an encrypted session, `value` is the ciphertext and `parameters` the initialisation vector. */
export const Secret = types.struct({ session: 'o', parameters: 'ay', value: 'ay', contentType: 's' });

const CollectionProperties = types.vardict({ 'org.freedesktop.Secret.Collection.Label': 's' });

const ItemProperties = types.vardict({
  'org.freedesktop.Secret.Item.Label': 's',
  'org.freedesktop.Secret.Item.Attributes': 'a{ss}',
});

/** The Secret Service itself, which opens sessions, and searches and unlocks all collections. */
export const Service = defineInterface('org.freedesktop.Secret.Service', {
  at: { destination: 'org.freedesktop.secrets', path: '/org/freedesktop/secrets' },
  methods: {
    OpenSession: { in: 'sv', out: 'vo' },
    CreateCollection: { in: [CollectionProperties, 's'], out: 'oo' },
    SearchItems: { in: 'a{ss}', out: 'aoao' },
    Unlock: { in: 'ao', out: 'aoo' },
    Lock: { in: 'ao', out: 'aoo' },
    GetSecrets: { in: 'aoo', out: [types.dict('o', Secret)] },
    ReadAlias: { in: 's', out: 'o' },
    SetAlias: { in: 'so' },
  },
  signals: { CollectionCreated: 'o', CollectionDeleted: 'o', CollectionChanged: 'o' },
  properties: { Collections: 'ao' },
});

const at = { destination: Service.at.destination };

/** A set of items that is locked and unlocked as a whole: a keyring of gnome-keyring, or a database of KeePassXC. */
export const Collection = defineInterface('org.freedesktop.Secret.Collection', {
  at,
  methods: {
    Delete: { out: 'o' },
    SearchItems: { in: 'a{ss}', out: 'ao' },
    CreateItem: { in: [ItemProperties, Secret, 'b'], out: 'oo' },
  },
  signals: { ItemCreated: 'o', ItemDeleted: 'o', ItemChanged: 'o' },
  properties: { Items: 'ao', Label: { type: 's', access: 'readwrite' }, Locked: 'b', Created: 't', Modified: 't' },
});

/** One secret, with its label and the attributes by which it is found. */
export const Item = defineInterface('org.freedesktop.Secret.Item', {
  at,
  methods: { Delete: { out: 'o' }, GetSecret: { in: 'o', out: [Secret] }, SetSecret: { in: [Secret] } },
  properties: {
    Locked: 'b',
    Attributes: { type: 'a{ss}', access: 'readwrite' },
    Label: { type: 's', access: 'readwrite' },
    Created: 't',
    Modified: 't',
  },
});

/** The agreement between one connection and the service on how secrets are encrypted on the bus. */
export const Session = defineInterface('org.freedesktop.Secret.Session', { at, methods: { Close: {} } });

/** A step that may need the user, such as unlocking. `Dismiss` crashes gnome-keyring 42 while its dialog is open. */
export const Prompt = defineInterface('org.freedesktop.Secret.Prompt', {
  at,
  methods: { Prompt: { in: 's' }, Dismiss: {} },
  signals: { Completed: 'bv' },
});
