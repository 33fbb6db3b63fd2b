import { constants, open } from 'node:fs/promises';
import { type Bus, MarshalError } from '../../index.js';
import { type Abortable, checkOptions } from '../shared/options.js';
import { OpenURI } from './files-interfaces.js';
import { request } from './request.js';

/** The options of {@link openUri}. Aborting the `signal` also closes the dialog, if there is one. */
export interface OpenUriOptions extends Abortable {
  /** The window that a dialog belongs to, as `'x11:ID'` or `'wayland:HANDLE'`. */
  readonly parentWindow?: string | undefined;
  /** Lets the user choose the application, even if there is a default. */
  readonly ask?: boolean | undefined;
  /** Lets a sandboxed application write to the file. */
  readonly writable?: boolean | undefined;
  /** An XDG activation token, which lets the application take the focus. */
  readonly activationToken?: string | undefined;
}

/**
 * Opens a URI in the user's preferred application, and resolves with whether it was opened. A `file:` URI is passed as
 * a file descriptor, so for such a URI the bus needs `unixFds: true`.
 */
export async function openUri(bus: Bus, uri: string | URL, options: OpenUriOptions = {}): Promise<boolean> {
  checkOptions(options, ['parentWindow', 'ask', 'writable', 'activationToken', 'signal'], 'openUri options');
  const text = String(uri);
  if (!URL.canParse(text))
    throw new MarshalError(`openUri: expected a URI, got "${text}"; pathToFileURL makes one of a path`);
  const { parentWindow = '', ask, writable, activationToken, signal } = options;
  const url = new URL(text);
  // Without O_NONBLOCK, opening a named pipe would wait for its other end.
  const flags = (writable === true ? constants.O_RDWR : constants.O_RDONLY) | constants.O_NONBLOCK;
  const file = url.protocol === 'file:' ? await open(url, flags) : undefined;
  try {
    const { status } = await request(
      bus,
      OpenURI,
      (portal, handle_token) => {
        const keys = { handle_token, ask, writable, activation_token: activationToken };
        return file ? portal.OpenFile(parentWindow, file, keys) : portal.OpenURI(parentWindow, text, keys);
      },
      { signal },
    );
    return status === 'success';
  } finally {
    await file?.close();
  }
}
