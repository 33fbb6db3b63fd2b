import { Observable, Subject, Subscription } from '../../base/rx.js';
import type { Bus, Read } from '../../index.js';
import { type CloseReason, Notifications } from './interfaces.js';

/**
 * How a notification ended: the user chose an action, or the notification closed. The reason is `'lost'` if the server
 * left the bus or the connection was lost.
 *
 * Some servers leave a notification up after a click, until you close it. One that is `'lost'` with the connection can
 * stay on the screen too. With `reconnect`, `close()` removes it once the bus is back, and does not wait for that.
 */
export type Outcome<Action extends string = string> =
  | { readonly type: 'action'; readonly action: Action }
  | { readonly type: 'closed'; readonly reason: Read<typeof CloseReason> | 'lost' };

const LOST: Outcome = { type: 'closed', reason: 'lost' };

/** The most clicks that are kept for the first subscriber of `actions`. */
const MAX_UNREAD_ACTIONS = 100;

/** Listens for what happens to one notification, from before the server has given it an id. */
export class NotificationWatch {
  readonly outcome: Promise<Outcome>;
  /** Closed when nothing more can happen to the notification. */
  readonly listening = new Subscription(() => this.#actions.complete());
  /** Whether the notification stays after an action. */
  isResident = false;
  /** The event that ended the watch. */
  lastEvent: Outcome | undefined;
  /** The unique name of the server that gave the id. The next server gives the same ids to other programs. */
  server: string | undefined;
  readonly #actions = new Subject<string>();
  #unreadActions: string[] | undefined = [];
  /** Until our id is known: the current server's events for every id. */
  #earlyEvents: [id: number, event: Outcome][] = [];
  #resolveOutcome!: (outcome: Outcome) => void;
  #id: number | undefined;

  constructor(bus: Bus) {
    this.outcome = new Promise((resolve) => (this.#resolveOutcome = resolve));
    const { ActionInvoked, NotificationClosed } = bus.proxy(Notifications).$signals;
    const listen = <T>(source: Observable<T>, next: (value: T) => void): void =>
      this.listening.add(source.subscribe({ next, error: () => this.end(LOST), complete: () => this.end(LOST) }));
    listen(bus.watchName(Notifications.at.destination), (owner) => this.#onOwner(owner));
    listen(ActionInvoked, ([id, action]) => this.#onEvent(id, { type: 'action', action }));
    listen(NotificationClosed, ([id, reason]) => this.#onEvent(id, { type: 'closed', reason }));
  }

  /** Emits each action. The first subscriber also gets those that came before it. */
  readonly actions = new Observable<string>((subscriber) => {
    const unread = this.#unreadActions ?? [];
    this.#unreadActions = undefined;
    for (const action of unread) subscriber.next(action);
    return this.#actions.subscribe(subscriber);
  });

  /** Call this as soon as the reply with the id arrives. */
  setId(id: number): void {
    this.#id = id;
    for (const [each, event] of this.#earlyEvents.splice(0)) this.#onEvent(each, event);
  }

  end(event: Outcome): void {
    this.#resolveOutcome((this.lastEvent ??= event));
    this.listening.unsubscribe();
  }

  #onOwner(owner: string | undefined): void {
    if (this.#id !== undefined) return this.end(LOST);
    this.server = owner;
    this.#earlyEvents = [];
  }

  #onEvent(id: number, event: Outcome): void {
    if (this.#id === undefined) this.#earlyEvents.push([id, event]);
    if (id !== this.#id || this.listening.closed) return;
    this.#resolveOutcome(event);
    if (event.type === 'action') {
      if (this.#unreadActions !== undefined && this.#unreadActions.length < MAX_UNREAD_ACTIONS)
        this.#unreadActions.push(event.action);
      this.#actions.next(event.action);
    }
    if (event.type === 'closed' || !this.isResident) this.end(event);
  }
}
