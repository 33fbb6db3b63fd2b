import { filter, firstValueFrom, from, race } from '../../base/rx.js';
import { type Bus, ConnectionClosedError, DBusError, MarshalError, type ProxyOf, type Written } from '../../index.js';
import { type Abortable, checkOptions } from '../shared/options.js';
import { type Hints, Notifications } from './interfaces.js';
import { bodyFor } from './markup.js';
import { type Outcome, OutcomeWatch } from './outcomes.js';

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

const CONTENT_KEYS = ['summary', 'body', 'markup', 'icon', 'urgency', 'actions', 'timeout', 'hints', 'app'] as const;
const LONGEST_TIMEOUT = 2 ** 31 - 1;

type Server = ProxyOf<typeof Notifications>;

/** A string, an array or a `Map` would give the wrong entries, or none. */
const isRecord = (value: unknown): boolean =>
  typeof value === 'object' && value !== null && !(Symbol.iterator in value);

function expiryOf(timeout: number | undefined): number {
  if (timeout === undefined) return -1;
  if (typeof timeout === 'number' && timeout > 0) return timeout > LONGEST_TIMEOUT ? 0 : Math.ceil(timeout);
  throw new MarshalError(`timeout: expected a positive number of milliseconds or Infinity, got ${String(timeout)}`);
}

function show(server: Server, id: number, content: NotificationContent, readsMarkup: boolean): Promise<number> {
  const { summary, body = '', markup = false, icon = '', actions = {}, hints = {}, app = process.title } = content;
  for (const [key, text] of Object.entries({ summary, body, icon, app }))
    if (typeof text !== 'string') throw new MarshalError(`${key}: expected a string, got ${typeof text}`);
  if (typeof markup !== 'boolean') throw new MarshalError(`markup: expected a boolean, got ${typeof markup}`);
  if (!isRecord(actions)) throw new MarshalError("actions: expected labels by action, like { yes: 'Yes' }");
  if (!isRecord(hints)) throw new MarshalError('hints: expected values by name, like { resident: true }');
  const allHints = { ...hints, urgency: content.urgency ?? hints.urgency };
  const text = bodyFor(body, markup, readsMarkup);
  return server.Notify(
    app,
    id,
    icon,
    summary,
    text,
    Object.entries(actions).flat(),
    allHints,
    expiryOf(content.timeout),
  );
}

/** It is closed already if the server does not know it, or has gone. A bus that is reconnecting is not waited for. */
async function withdraw(bus: Bus, server: Server, id: number): Promise<void> {
  const closing = server.CloseNotification(id).catch((error: unknown) => {
    if (!(error instanceof DBusError || error instanceof ConnectionClosedError)) throw error;
  });
  await firstValueFrom(race(from(closing), bus.state.pipe(filter((state) => state !== 'connected'))));
}

/** Resolves with the notification server's features, such as `'actions'`, `'body-markup'` and `'persistence'`. */
export async function capabilities(bus: Bus, options: Abortable = {}): Promise<Set<string>> {
  checkOptions(options, ['signal'], 'capabilities');
  return new Set(await bus.proxy(Notifications).$with(options).GetCapabilities());
}

async function start(bus: Bus, first: NotificationContent, readsMarkup: boolean): Promise<Notification> {
  const watch = new OutcomeWatch(bus);
  let content = first;
  let id: number;
  try {
    watch.identify((id = await show(bus.proxy(Notifications), 0, content, readsMarkup)));
  } catch (error) {
    watch.settle();
    throw error;
  }
  // Pinned, because a restarted bus gives the server's unique name to another program.
  const server = await bus.proxy(Notifications, { destination: watch.server }).$pin();
  const close = async (): Promise<void> => {
    // One that is lost may still be up, since the server can outlast our socket.
    if (watch.settled?.type === 'closed' && watch.settled.reason !== 'lost') return;
    watch.settle({ type: 'closed', reason: 'closed' });
    await withdraw(bus, server, id);
  };
  const replace = async (changes: Partial<NotificationContent>): Promise<void> => {
    if (watch.settled !== undefined) return;
    const next = { ...content, ...changes };
    watch.identify((id = await show(server, id, next, readsMarkup)));
    content = next;
    // If it was closed as the update was on its way, that has shown it again.
    if ((watch.settled as Outcome | undefined)?.type === 'closed') await withdraw(bus, server, id);
  };
  /** Each update waits for the last, which may be refused or be given another id. */
  let lastUpdate: Promise<unknown> = Promise.resolve();
  return {
    get id() {
      return id;
    },
    outcome: watch.outcome,
    async update(changes) {
      checkOptions(changes, CONTENT_KEYS, 'update');
      const given = { ...changes };
      const updating = lastUpdate.then(() => replace(given));
      lastUpdate = updating.catch(() => undefined);
      await updating;
    },
    close,
    [Symbol.asyncDispose]: close,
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
  checkOptions(options, [...CONTENT_KEYS, 'signal'], 'notify');
  const { signal, ...content } = options;
  const starting = start(bus, content, (await capabilities(bus, { signal })).has('body-markup'));
  if (signal === undefined) return starting;
  return new Promise((resolve, reject) => {
    const abort = (): void => {
      reject(signal.reason as Error);
      starting.then((shown) => shown.close()).catch(() => undefined);
    };
    const release = (): void => signal.removeEventListener('abort', abort);
    if (signal.aborted) abort();
    else signal.addEventListener('abort', abort);
    starting.then(resolve, reject);
    starting.then(({ outcome }) => outcome).then(release, release);
  });
}
