import { constants, open } from 'node:fs/promises';
import { checkOptions, is } from '../../base/checks.js';
import { type Bus, MarshalError } from '../../index.js';
import { WAIT_CHECKS, type WaitOptions } from '../shared/wait.js';
import { OpenURI } from './files-interfaces.js';
import { request } from './request.js';

/** The options of {@link openUri}. An abort or a timeout also closes the dialog, if there is one. */
export interface OpenUriOptions extends WaitOptions {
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
  checkOptions(
    options,
    { parentWindow: is.string, ask: is.boolean, writable: is.boolean, activationToken: is.string, ...WAIT_CHECKS },
    'openUri',
  );
  const text = String(uri);
  if (!URL.canParse(text))
    throw new MarshalError(`openUri: expected a URI, got "${text}"; pathToFileURL makes one of a path`);
  const { parentWindow = '', ask, writable, activationToken, signal, timeout } = options;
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
      { signal, timeout },
    );
    return status === 'success';
  } finally {
    await file?.close();
  }
}
