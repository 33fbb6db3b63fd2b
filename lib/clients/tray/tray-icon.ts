import { inspect } from 'node:util';
import { fromEvent, Subscription } from '../../base/rx.js';
import { type Bus, ConnectionClosedError } from '../../index.js';
import { readOptions, type Run, type TrayContent, type TrayOptions, withChanges } from './content.js';
import { registrations } from './registrations.js';
import { serveItem } from './serve-item.js';
import { serveMenu } from './serve-menu.js';

/** An icon in the tray, until it or its bus is closed. */
export interface TrayIcon extends AsyncDisposable {
  /** Changes what is given, or nothing if a value is bad. `undefined` brings a default back. */
  update(changes: Partial<TrayContent>): void;
  /** Takes the icon out of the tray. It can be called again, and later updates have no effect. */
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
 * Puts an icon in the tray, and in each tray that starts later. It resolves when the watcher has answered, or when none
 * is running.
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
