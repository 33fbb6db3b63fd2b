import { onAbort } from '../../base/abort.js';
import { checkOptions, is } from '../../base/checks.js';
import { reporter } from '../../base/report.js';
import { type Bus, createStream, type Stream } from '../../index.js';
import { closable } from '../shared/cleanup.js';
import { type ServiceInfo, WAIT_CHECKS, waitFor, type WaitOptions } from '../shared/wait.js';
import { CONTENT_CHECKS, type NotificationContent } from './content.js';
import { Notifications } from './interfaces.js';
import { NotificationHandle } from './notification-handle.js';
import type { Outcome } from './notification-watch.js';

/** The options of {@link notify}. */
export interface NotifyOptions<Action extends string = string> extends NotificationContent<Action> {
  /**
   * Aborting closes the notification, unless it has closed or been clicked away. If `notify` is still pending, it rejects with
   * the signal's reason.
   */
  readonly signal?: AbortSignal | undefined;
  /** Receives the failure of an update that had to be sent later. By default that is a process warning. */
  readonly onError?: ((error: unknown) => void) | undefined;
}

/** A notification that has been shown. Disposing of it calls `close`. */
export interface Notification<Action extends string = string> extends AsyncDisposable {
  /** The ID that the server gave the notification. An update can change the ID. */
  readonly id: number;
  /** Resolves with the first action that the user chooses, or with why the notification closed. It never rejects. */
  readonly outcome: Promise<Outcome<Action>>;
  /**
   * Changes the given parts of the notification in place. It does nothing once there is an outcome, unless the
   * notification is resident and still open.
   *
   * If Plasma refuses the update as a repeat, it resolves at once, and the latest content is sent when Plasma accepts
   * it.
   */
  update(changes: Partial<NotificationContent<Action>>): Promise<void>;
  /** Removes the notification from the screen, if it is still there. */
  close(): Promise<void>;
}

/** The result of {@link notify}. */
export interface ShownNotification<Action extends string = string> extends Notification<Action> {
  /**
   * Emits the action of each click, and completes when the notification closes. Only a notification with the hint
   * `resident` stays for more than one click.
   *
   * The first subscriber also gets up to 100 clicks that came before it.
   */
  readonly actions: Stream<Action>;
}

const SERVER: ServiceInfo = {
  name: Notifications.at.destination,
  provider: 'the desktop, or by a notification server such as dunst, on the session bus',
  permission: `--talk-name=${Notifications.at.destination}`,
};

/** Resolves with the notification server's features, such as `'actions'`, `'body-markup'` and `'persistence'`. */
export async function capabilities(bus: Bus, options: WaitOptions = {}): Promise<Set<string>> {
  checkOptions(options, WAIT_CHECKS, 'capabilities');
  return new Set(await waitFor(SERVER, options, (wait) => bus.proxy(Notifications).$with(wait).GetCapabilities()));
}

/**
 * Shows a notification. Resolves once the server has accepted it; await `outcome` for the user's response.
 *
 * @example
 * const { outcome } = await notify(bus, { summary: 'Tea?', actions: { yes: 'Yes' } });
 */
export function notify<Action extends string = never>(
  bus: Bus,
  options: NotifyOptions<Action>,
): Promise<ShownNotification<Action>>;
export async function notify(bus: Bus, options: NotifyOptions): Promise<ShownNotification> {
  checkOptions(options, { ...CONTENT_CHECKS, signal: is.checkedLater, onError: is.function }, 'notify');
  const { signal, onError, ...content } = options;
  const report = reporter('a notification', onError);
  const features = await capabilities(bus, { signal });
  // `Notify` is not aborted, because only its reply tells which notification to close.
  return waitFor(SERVER, { signal, timeout: Infinity }, async (wait) => {
    const handle = new NotificationHandle(bus, content, features, report);
    await handle.show(wait.signal);
    const close = (): Promise<void> => handle.close('closed');
    const abort = (): void => void close().catch(report);
    if (signal?.aborted === true) abort();
    else handle.watch.listening.add(signal && onAbort(signal, abort));
    return {
      get id() {
        return handle.id;
      },
      outcome: handle.watch.outcome,
      actions: createStream((ready) => (ready(), handle.watch.actions)),
      update: (changes) => handle.update(changes),
      ...closable(close),
    };
  });
}
