import { inspect } from 'node:util';
import { fromEvent, Subscription } from '../../base/rx.js';
import { type Bus, ConnectionClosedError } from '../../index.js';
import { readOptions, type Run, type TrayContent, type TrayOptions, withChanges } from './content.js';
import { registrations } from './registrations.js';
import { serveItem } from './serve-item.js';
import { serveMenu } from './serve-menu.js';

/** An icon in the tray. It stays until it is closed or disposed of, or until its bus is closed. */
export interface TrayIcon extends AsyncDisposable {
  /**
   * Changes the given parts of the icon. `undefined` restores a default. If any value is invalid, it throws
   * `MarshalError` and changes nothing.
   */
  update(changes: Partial<TrayContent>): void;
  /** Removes the icon from the tray. Calling it again is harmless, and later updates have no effect. */
  close(): Promise<void>;
}

/** Gives errors to `onError`. They become warnings without it, and so does what it throws itself. */
function reporter({ id, onError }: TrayOptions): (error: unknown) => void {
  const warn = (error: unknown): void =>
    process.emitWarning(`the tray icon ${id}: ${inspect(error)}`, 'DBusTrayWarning');
  return onError ? (error) => attempt(() => onError(error), warn) : warn;
}

function attempt(action: () => unknown, onFailure: (error: unknown) => void): void {
  new Promise((resolve) => resolve(action())).catch(onFailure);
}

/**
 * Shows an icon in the tray, and in each tray that starts later. Resolves when the StatusNotifierWatcher has answered,
 * or without waiting if no watcher is running. Each icon opens a connection of its own to the same bus.
 *
 * @example
 * const icon = await trayIcon(bus, { id: 'backup', icon: 'drive-harddisk', menu: [{ label: 'Run', onClick: run }] });
 */
export async function trayIcon(bus: Bus, options: TrayOptions): Promise<TrayIcon> {
  const [settings, first] = readOptions(options);
  const { signal } = options;
  const report = reporter(options);
  const run: Run = (handler) => attempt(handler, report);

  // A call waits for a bus that is reconnecting, which a first attempt to connect does not.
  await bus.daemon.$with({ signal }).GetId();
  // A tray looks for an icon at one path of a connection, and a watcher forgets it only when its name goes. So each
  // icon has a connection. Whether the process stays alive is left to `bus`.
  const own = await bus.connectAgain({ signal });
  const showItem = serveItem(own, settings, first, run);
  const showMenu = serveMenu(own, settings, first.menu, run);
  const held = new Subscription();
  const close = (): Promise<void> => {
    held.unsubscribe();
    return own.close();
  };

  const starting = new Subscription();
  try {
    await new Promise((resolve, reject) => {
      signal?.throwIfAborted();
      if (signal) starting.add(fromEvent(signal, 'abort').subscribe(() => reject(signal.reason as Error)));
      const lost = (error: unknown): void => {
        if (starting.closed) report(error);
        reject(error);
        void close();
      };
      held.add(bus.state.subscribe({ complete: () => void close() }));
      held.add(registrations(own, report).subscribe({ next: resolve, error: lost }));
      held.add(() => reject(new ConnectionClosedError('the bus was closed before the icon was registered')));
    });
  } catch (error) {
    await close();
    throw error;
  } finally {
    starting.unsubscribe();
  }
  own.unref();

  let content = first;
  const update = (changes: Partial<TrayContent>): void => {
    content = withChanges(content, changes);
    if (held.closed) return;
    Promise.all([showItem(content), showMenu(content.menu)]).catch((error: unknown) => {
      if (!(error instanceof ConnectionClosedError)) report(error);
    });
  };
  return { update, close, [Symbol.asyncDispose]: close };
}
