import { createDeferred } from '../../base/deferred.js';
import { reporter, runReporting } from '../../base/report.js';
import { BehaviorSubject, distinctUntilChanged, of, Subscription, tap } from '../../base/rx.js';
import { afterTurn } from '../../base/timers.js';
import { type Bus, ConnectionClosedError, createStream, type Stream } from '../../index.js';
import { closable } from '../shared/cleanup.js';
import { PrivateFiles } from '../shared/private-files.js';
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

/** The result of {@link trayIcon}. */
export interface ServedTrayIcon extends TrayIcon {
  /**
   * Emits whether a tray has the icon, and then each change. It is `false` on a desktop without a tray, such as plain
   * GNOME. When the icon is closed, it emits `false` and completes.
   */
  readonly isShown: Stream<boolean>;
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
 * Only `bus` keeps the process alive. The icon is shown again after a reconnection.
 *
 * @example
 * const icon = await trayIcon(bus, { id: 'backup', icon: 'drive-harddisk', menu: [{ label: 'Run', onClick: run }] });
 */
export async function trayIcon(bus: Bus, options: TrayOptions): Promise<ServedTrayIcon> {
  const [settings, first] = readOptions(options);
  const report = reporter(`the tray icon ${settings.id}`, options.onError, 'DBusTrayWarning');
  const runHandler: RunHandler = (handler) => runReporting(handler, report);
  const [files, isShown] = [new PrivateFiles(), new BehaviorSubject(false)];
  const running = new Subscription(() => {
    files.removeAll();
    isShown.next(false);
    isShown.complete();
  });
  const resolved = createDeferred();

  let own: Bus | undefined;
  const close = async (): Promise<void> => {
    running.unsubscribe();
    await own?.close();
  };

  const start = async (wait: Wait): Promise<ServedTrayIcon> => {
    // This call waits for a bus that is reconnecting, which `connectAgain` does not.
    await bus.daemon.$with(wait).GetId();
    // A tray looks for one icon on each connection, and a watcher forgets the icon only when that connection leaves.
    own = await bus.connectAgain({ signal: wait.signal });
    running.add(() => void own?.close());
    const showItem = serveItem(own, settings, first, runHandler, files);
    // A tray reads the menu at once, and `onOpen` can update the icon only after `trayIcon` has returned it.
    const showMenu = serveMenu(own, settings, first, (handler) => resolved.promise.then(() => runHandler(handler)));
    running.add(bus.state.subscribe({ complete: () => void close() }));
    const registering = registrations(own, report).pipe(tap((value) => isShown.next(value)));
    (await startInBackground(registering, wait, report)).add(() => void close());
    // Whether the process stays alive is left to `bus`.
    own.unref();
    afterTurn(resolved.resolve);

    let content = first;
    const update = (changes: Partial<TrayContent>): void => {
      content = withChanges(content, changes);
      if (running.closed) return;
      Promise.all([showItem(content), showMenu(content)]).catch((error: unknown) => {
        if (!(error instanceof ConnectionClosedError)) report(error);
      });
    };
    const states = createStream(() => (running.closed ? of(false) : isShown.pipe(distinctUntilChanged())));
    return { update, isShown: states, ...closable(close) };
  };
  return waitFor(WATCHER, options, start).catch(async (error: unknown) => {
    await close();
    throw error;
  });
}
