import { onAbort } from '../../base/abort.js';
import { checkOptions, type Checks, is, required } from '../../base/checks.js';
import { type Bus, ConnectionClosedError, DBusError, type ProxyOf, type Written } from '../../index.js';
import { closable, unlessDisconnected } from '../shared/cleanup.js';
import { type ServiceInfo, WAIT_CHECKS, waitFor, type WaitOptions } from '../shared/wait.js';
import { type Hints, Notifications } from './interfaces.js';
import { bodyFor } from '../shared/markup.js';
import { type Outcome, OutcomeWatch } from './notification-watch.js';

/** What a notification shows. */
export interface NotificationContent<Action extends string = string> {
  /** The headline. */
  readonly summary: string;
  /** The text below the headline. */
  readonly body?: string | undefined;
  /** Whether `body` has markup such as `<b>`. By default `body` is shown as plain text. */
  readonly markup?: boolean | undefined;
  /** A name from the icon theme, or a `file://` URI. */
  readonly icon?: string | undefined;
  /** How urgent the notification is. Most servers keep a `'critical'` notification until the user closes it. */
  readonly urgency?: 'low' | 'normal' | 'critical' | undefined;
  /**
   * The label of each button, by its action, as in `{ yes: 'Yes' }`. The action `default` is a click on the
   * notification itself.
   */
  readonly actions?: Readonly<Record<Action, string>> | undefined;
  /** Milliseconds until the notification expires, or `Infinity`. By default the server decides. */
  readonly timeout?: number | undefined;
  /** Hints such as `category` and `resident`. Pass a hint that is not in the specification as a `Variant`. */
  readonly hints?: (Written<typeof Hints> & Readonly<Record<string, unknown>>) | undefined;
  /** The name of your program. The default is `process.title`. */
  readonly app?: string | undefined;
}

/** The options of {@link notify}. */
export interface NotifyOptions<Action extends string = string> extends NotificationContent<Action> {
  /**
   * Aborting closes the notification, unless it already has an outcome. If `notify` is still pending, it rejects with
   * the signal's reason.
   */
  readonly signal?: AbortSignal | undefined;
}

/** A notification that has been shown. Disposing of it calls `close`. */
export interface Notification<Action extends string = string> extends AsyncDisposable {
  /** The ID that the server gave the notification. An update can change the ID. */
  readonly id: number;
  /** Resolves with the first action that the user chooses, or with why the notification closed. It never rejects. */
  readonly outcome: Promise<Outcome<Action>>;
  /** Changes the given parts of the notification in place. It does nothing once there is an outcome. */
  update(changes: Partial<NotificationContent<Action>>): Promise<void>;
  /** Removes the notification from the screen, if it is still there. */
  close(): Promise<void>;
}

const SERVER: ServiceInfo = {
  name: Notifications.at.destination,
  provider: 'the desktop, or by a notification server such as dunst, on the session bus',
  permission: `--talk-name=${Notifications.at.destination}`,
};

const CONTENT_CHECKS: Checks<NotificationContent> = {
  summary: required(is.string),
  body: is.string,
  markup: is.boolean,
  icon: is.string,
  urgency: is.checkedLater,
  actions: is.record("labels by action, like { yes: 'Yes' }"),
  timeout: is.number('a positive number of milliseconds or Infinity', (timeout) => timeout > 0),
  hints: is.record('values by name, like { resident: true }'),
  app: is.string,
};

type Server = ProxyOf<typeof Notifications>;

/** `Notify` takes an `i`, in which -1 leaves the choice to the server and 0 means never. */
function expiryOf(timeout: number | undefined): number {
  if (timeout === undefined) return -1;
  return timeout >= 2 ** 31 ? 0 : Math.min(Math.ceil(timeout), 2 ** 31 - 1);
}

/** Shows a notification in place of the one with `id`, or a new one if `id` is 0. Resolves with its id. */
function show(server: Server, id: number, content: NotificationContent, readsMarkup: boolean): Promise<number> {
  const { summary, body = '', markup = false, icon = '', actions = {}, hints = {}, app = process.title } = content;
  const allHints = { ...hints, urgency: content.urgency ?? hints.urgency };
  const [text, buttons] = [bodyFor(body, markup, readsMarkup), Object.entries(actions).flat()];
  return server.Notify(app, id, icon, summary, text, buttons, allHints, expiryOf(content.timeout));
}

/** Closes a notification. It counts as closed already if the server does not know it, or has left. */
function withdraw(bus: Bus, server: Server, id: number): Promise<void> {
  const closing = server.CloseNotification(id).catch((error: unknown) => {
    if (!(error instanceof DBusError || error instanceof ConnectionClosedError)) throw error;
  });
  return unlessDisconnected(bus, closing);
}

/** Resolves with the notification server's features, such as `'actions'`, `'body-markup'` and `'persistence'`. */
export async function capabilities(bus: Bus, options: WaitOptions = {}): Promise<Set<string>> {
  checkOptions(options, WAIT_CHECKS, 'capabilities');
  return new Set(await waitFor(SERVER, options, (wait) => bus.proxy(Notifications).$with(wait).GetCapabilities()));
}

async function showNew(bus: Bus, first: NotificationContent, readsMarkup: boolean): Promise<Notification> {
  const watch = new OutcomeWatch(bus);
  let content = first;
  let id: number;
  try {
    watch.setId((id = await show(bus.proxy(Notifications), 0, content, readsMarkup)));
  } catch (error) {
    watch.settle();
    throw error;
  }
  // Pinned, because a restarted bus gives the server's unique name to another program.
  const server = await bus.proxy(Notifications, { destination: watch.server }).$pin();
  const close = async (): Promise<void> => {
    // A notification that is 'lost' may still be on the screen, since the server can outlast our socket.
    if (watch.settled?.type === 'closed' && watch.settled.reason !== 'lost') return;
    watch.settle({ type: 'closed', reason: 'closed' });
    await withdraw(bus, server, id);
  };
  const replace = async (changes: Partial<NotificationContent>): Promise<void> => {
    if (watch.settled !== undefined) return;
    const next = { ...content, ...changes };
    checkOptions(next, CONTENT_CHECKS, 'update');
    watch.setId((id = await show(server, id, next, readsMarkup)));
    content = next;
    // If the notification closed while the update was on its way, the update has shown it again.
    if ((watch.settled as Outcome | undefined)?.type === 'closed') await withdraw(bus, server, id);
  };
  /** Each update waits for the previous update, which the server may refuse or answer with another id. */
  let lastUpdate: Promise<unknown> = Promise.resolve();
  return {
    get id() {
      return id;
    },
    outcome: watch.outcome,
    async update(changes) {
      checkOptions(changes, { ...CONTENT_CHECKS, summary: is.string }, 'update');
      const given = { ...changes };
      const updating = lastUpdate.then(() => replace(given));
      lastUpdate = updating.catch(() => undefined);
      await updating;
    },
    ...closable(close),
  };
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
): Promise<Notification<Action>>;
export async function notify(bus: Bus, options: NotifyOptions): Promise<Notification> {
  checkOptions(options, { ...CONTENT_CHECKS, signal: is.checkedLater }, 'notify');
  const { signal, ...content } = options;
  const readsMarkup = (await capabilities(bus, { signal })).has('body-markup');
  // `Notify` is not aborted, because only its reply tells which notification to close.
  return waitFor(SERVER, { signal, timeout: Infinity }, async () => {
    const shown = await showNew(bus, content, readsMarkup);
    const close = (): void => void shown.close().catch(() => undefined);
    if (signal?.aborted === true) close();
    else if (signal !== undefined) void shown.outcome.then(onAbort(signal, close));
    return shown;
  });
}
