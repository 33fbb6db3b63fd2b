import { reporter, runInBackground } from '../../base/report.js';
import { Subscription } from '../../base/rx.js';
import { type Bus, ConnectionClosedError } from '../../index.js';
import { closable } from '../shared/cleanup.js';
import { type ServiceInfo, startInBackground, type Wait, waitFor } from '../shared/wait.js';
import { readOptions, type RunHandler, type TrayContent, type TrayOptions, withChanges } from './content.js';
import { StatusNotifierWatcher } from './interfaces.js';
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

const WATCHER: ServiceInfo = {
  name: StatusNotifierWatcher.at.destination,
  provider: "the desktop's panel, on the session bus",
  defaultTimeout: 60_000,
};

/**
 * Shows an icon in the tray, and in each tray that starts later. Resolves when the StatusNotifierWatcher has answered,
 * or without waiting if no watcher is running. Each icon opens a connection of its own to the same bus.
 *
 * @example
 * const icon = await trayIcon(bus, { id: 'backup', icon: 'drive-harddisk', menu: [{ label: 'Run', onClick: run }] });
 */
export async function trayIcon(bus: Bus, options: TrayOptions): Promise<TrayIcon> {
  const [settings, first] = readOptions(options);
  const report = reporter(`the tray icon ${settings.id}`, options.onError, 'DBusTrayWarning');
  const runHandler: RunHandler = (handler) => runInBackground(handler, report);
  const running = new Subscription();
  let own: Bus | undefined;
  const close = async (): Promise<void> => {
    running.unsubscribe();
    await own?.close();
  };

  const start = async (wait: Wait): Promise<TrayIcon> => {
    // This call waits for a bus that is reconnecting, which `connectAgain` does not.
    await bus.daemon.$with(wait).GetId();
    // A tray looks for one icon on each connection, and a watcher forgets the icon only when that connection leaves.
    own = await bus.connectAgain({ signal: wait.signal });
    running.add(() => void own?.close());
    const showItem = serveItem(own, settings, first, runHandler);
    const showMenu = serveMenu(own, settings, first.menu, runHandler);
    running.add(bus.state.subscribe({ complete: () => void close() }));
    (await startInBackground(registrations(own, report), wait, report)).add(() => void close());
    // Whether the process stays alive is left to `bus`.
    own.unref();

    let content = first;
    const update = (changes: Partial<TrayContent>): void => {
      content = withChanges(content, changes);
      if (running.closed) return;
      Promise.all([showItem(content), showMenu(content.menu)]).catch((error: unknown) => {
        if (!(error instanceof ConnectionClosedError)) report(error);
      });
    };
    return { update, ...closable(close) };
  };
  return waitFor(WATCHER, options, start).catch(async (error: unknown) => {
    await close();
    throw error;
  });
}
