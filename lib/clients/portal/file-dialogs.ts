import { checkOptions, is } from '../../base/checks.js';
import { type Bus, MarshalError, type ProxyOf, ProtocolError } from '../../index.js';
import { WAIT_CHECKS, type WaitOptions } from '../shared/wait.js';
import { FileChooser, fileChooserResults } from './files-interfaces.js';
import { request } from './request.js';

/** A kind of file that the user can choose to see in a dialog. It needs `patterns`, `mimeTypes` or both. */
export interface FileFilter {
  /** The name that the dialog shows, such as `'Pictures'`. */
  readonly name: string;
  /** Glob patterns for file names, such as `'*.png'`. */
  readonly patterns?: readonly string[] | undefined;
  /** Media types, such as `'image/png'`. */
  readonly mimeTypes?: readonly string[] | undefined;
}

/** The options that {@link openFile} and {@link saveFile} share. An abort or a timeout also closes the dialog. */
export interface FileDialogOptions extends WaitOptions {
  /** The dialog's title. The default is `'Open'` or `'Save'`. */
  readonly title?: string | undefined;
  /** The window that the dialog belongs to, as `'x11:ID'` or `'wayland:HANDLE'`. */
  readonly parentWindow?: string | undefined;
  /** The label of the button that confirms the choice. */
  readonly acceptLabel?: string | undefined;
  /** Whether the dialog blocks its parent window. */
  readonly modal?: boolean | undefined;
  /** The kinds of file that the user can choose between. */
  readonly filters?: readonly FileFilter[] | undefined;
  /** The path of the folder to start in. Some portals ignore it when opening files. */
  readonly folder?: string | undefined;
}

/** The options of `openFile`. */
export interface OpenFileOptions extends FileDialogOptions {
  /** Lets the user choose more than one file. */
  readonly multiple?: boolean | undefined;
  /** Asks for folders instead of files. */
  readonly directory?: boolean | undefined;
}

/** The options of `saveFile`. */
export interface SaveFileOptions extends FileDialogOptions {
  /** The file name to suggest. */
  readonly name?: string | undefined;
}

type Keys = Parameters<ProxyOf<typeof FileChooser>['OpenFile' | 'SaveFile']>[2];
type Filter = NonNullable<Keys['current_filter']>;

const DIALOG_CHECKS = {
  title: is.string,
  parentWindow: is.string,
  acceptLabel: is.string,
  modal: is.boolean,
  filters: is.array,
  folder: is.checkedLater,
  ...WAIT_CHECKS,
};

function toFilter(filter: FileFilter): Filter {
  checkOptions(filter, { name: is.string, patterns: is.array, mimeTypes: is.array }, 'filter');
  const { patterns = [], mimeTypes = [] } = filter;
  const rules = [
    ...patterns.map((text) => ({ kind: 'glob', text }) as const),
    ...mimeTypes.map((text) => ({ kind: 'mime', text }) as const),
  ];
  if (rules.length === 0) throw new MarshalError(`filter "${filter.name}": expected patterns or mimeTypes`);
  return { name: filter.name, rules };
}

async function choose(
  bus: Bus,
  method: 'OpenFile' | 'SaveFile',
  options: FileDialogOptions,
  own: Keys,
): Promise<[string, ...string[]] | undefined> {
  const { title = method === 'OpenFile' ? 'Open' : 'Save', parentWindow = '', modal, signal, timeout } = options;
  const filters = (options.filters ?? []).map(toFilter);
  const keys = {
    ...own,
    modal,
    accept_label: options.acceptLabel,
    current_folder: options.folder,
    ...(filters.length > 0 && { filters }),
  };
  const { status, results } = await request(
    bus,
    FileChooser,
    (portal, handle_token) => portal[method](parentWindow, title, { ...keys, handle_token }),
    { results: fileChooserResults, signal, timeout },
  );
  if (status !== 'success') return undefined;
  const { uris = [] } = results;
  if (!Array.isArray(uris) || uris.some((uri) => typeof uri !== 'string'))
    throw new ProtocolError(`${FileChooser.name} answered with "uris" that are not a list of strings`);
  const [first, ...others] = uris;
  return first === undefined ? undefined : [first, ...others];
}

/** Asks the user for files to open, and resolves with their URIs, or with `undefined` if none was chosen. */
export async function openFile(bus: Bus, options: OpenFileOptions = {}): Promise<[string, ...string[]] | undefined> {
  checkOptions(options, { ...DIALOG_CHECKS, multiple: is.boolean, directory: is.boolean }, 'openFile');
  return await choose(bus, 'OpenFile', options, { multiple: options.multiple, directory: options.directory });
}

/** Asks the user where to save, and resolves with that URI, or with `undefined` if none was chosen. */
export async function saveFile(bus: Bus, options: SaveFileOptions = {}): Promise<string | undefined> {
  checkOptions(options, { ...DIALOG_CHECKS, name: is.string }, 'saveFile');
  return (await choose(bus, 'SaveFile', options, { current_name: options.name }))?.[0];
}
