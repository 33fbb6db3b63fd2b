import { defineInterface, types } from '../../index.js';
import { at, token, version } from './common-interfaces.js';

const atDocuments = {
  destination: 'org.freedesktop.portal.Documents',
  path: '/org/freedesktop/portal/documents',
} as const;

const Filter = types.struct({
  name: 's',
  rules: types.array(types.struct({ kind: types.enum('u', { glob: 0, mime: 1 }), text: 's' })),
});
const Choice = types.struct({ id: 's', label: 's', options: 'a(ss)', initial: 's' });
const dialog = {
  ...token,
  accept_label: 's',
  modal: 'b',
  choices: types.array(Choice),
  current_folder: types.byteString,
} as const;
const filtering = { filters: types.array(Filter), current_filter: Filter };
const Opening = types.vardict({ ...token, writable: 'b', ask: 'b', activation_token: 's' });
const printing = { ...token, modal: 'b', supported_output_file_formats: 'as' } as const;
const AddFlags = types.flags('u', { 'reuse-existing': 1, persistent: 2, 'as-needed-by-app': 4, 'export-directory': 8 });

/** The types of the results of `FileChooser`. Pass this as the option `results` of `request`. */
export const fileChooserResults = { uris: 'as', choices: 'a(ss)', current_filter: Filter } as const;

/** Shows dialogs for opening and saving files. */
export const FileChooser = defineInterface('org.freedesktop.portal.FileChooser', {
  at,
  methods: {
    OpenFile: { in: ['s', 's', types.vardict({ ...dialog, ...filtering, multiple: 'b', directory: 'b' })], out: 'o' },
    SaveFile: {
      in: ['s', 's', types.vardict({ ...dialog, ...filtering, current_name: 's', current_file: types.byteString })],
      out: 'o',
    },
    SaveFiles: { in: ['s', 's', types.vardict({ ...dialog, files: types.array(types.byteString) })], out: 'o' },
  },
  properties: { version },
});

/** Opens links and files in the user's applications. `SchemeSupported` needs version 5. */
export const OpenURI = defineInterface('org.freedesktop.portal.OpenURI', {
  at,
  methods: {
    OpenURI: { in: ['s', 's', Opening], out: 'o' },
    OpenFile: { in: ['s', 'h', Opening], out: 'o' },
    OpenDirectory: { in: ['s', 'h', types.vardict({ ...token, activation_token: 's' })], out: 'o' },
    SchemeSupported: { in: 'sa{sv}', out: 'b', optional: true },
  },
  properties: { version },
});

/** Makes files visible inside sandboxes. `GetHostPaths` needs version 5. */
export const Documents = defineInterface('org.freedesktop.portal.Documents', {
  at: atDocuments,
  methods: {
    GetMountPoint: { out: [types.byteString] },
    Add: { in: 'hbb', out: 's' },
    AddNamed: { in: ['h', types.byteString, 'b', 'b'], out: 's' },
    AddFull: { in: ['ah', AddFlags, 's', 'as'], out: 'asa{sv}' },
    AddNamedFull: { in: ['h', types.byteString, AddFlags, 's', 'as'], out: 'sa{sv}' },
    GrantPermissions: { in: 'ssas' },
    RevokePermissions: { in: 'ssas' },
    Delete: { in: 's' },
    Lookup: { in: [types.byteString], out: 's' },
    Info: { in: 's', out: [types.byteString, 'a{sas}'] },
    List: { in: 's', out: [types.dict('s', types.byteString)] },
    GetHostPaths: { in: 'as', out: [types.dict('s', types.byteString)], optional: true },
  },
  properties: { version },
});

/** Transfers files from one sandbox to another, as in drag and drop. */
export const FileTransfer = defineInterface('org.freedesktop.portal.FileTransfer', {
  at: atDocuments,
  methods: {
    StartTransfer: { in: [types.vardict({ writable: 'b', autostop: 'b' })], out: 's' },
    AddFiles: { in: 'saha{sv}' },
    RetrieveFiles: { in: 'sa{sv}', out: 'as' },
    StopTransfer: { in: 's' },
  },
  signals: { TransferClosed: 's' },
  properties: { version },
});

/** Moves files to the trash. */
export const Trash = defineInterface('org.freedesktop.portal.Trash', {
  at,
  methods: { TrashFile: { in: 'h', out: 'u' } },
  properties: { version },
});

/** Prints documents. */
export const Print = defineInterface('org.freedesktop.portal.Print', {
  at,
  methods: {
    Print: { in: ['s', 's', 'h', types.vardict({ ...printing, token: 'u' })], out: 'o' },
    PreparePrint: { in: ['s', 's', 'a{sv}', 'a{sv}', types.vardict({ ...printing, accept_label: 's' })], out: 'o' },
  },
  properties: { version },
});
