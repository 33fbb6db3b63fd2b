import type { Bus, Read } from '../../index.js';
import { type CloseReason, Notifications } from './interfaces.js';

/**
 * How a notification ended: the user chose an action, or the notification closed. The reason is `'lost'` if the server
 * left the bus or the connection was lost.
 */
export type Outcome<Action extends string = string> =
  | { readonly type: 'action'; readonly action: Action }
  | { readonly type: 'closed'; readonly reason: Read<typeof CloseReason> | 'lost' };

const LOST: Outcome = { type: 'closed', reason: 'lost' };

/** Listens for the outcome of one notification, from before the server has given it an id. */
export class OutcomeWatch {
  readonly outcome: Promise<Outcome>;
  readonly #subscriptions: { unsubscribe(): void }[] = [];
  /** Until our id is known: the first outcome that the current server has announced for each id. */
  readonly #earlyOutcomes = new Map<number, Outcome>();
  #resolve!: (outcome: Outcome) => void;
  #settled: Outcome | undefined;
  #server: string | undefined;
  #id: number | undefined;

  constructor(bus: Bus) {
    this.outcome = new Promise((resolve) => (this.#resolve = resolve));
    const { ActionInvoked, NotificationClosed } = bus.proxy(Notifications).$signals;
    const lost = (): void => this.settle(LOST);
    const ending = { error: lost, complete: lost };
    this.#subscriptions.push(
      bus.watchName(Notifications.at.destination).subscribe({ next: (owner) => this.#onOwner(owner), ...ending }),
      ActionInvoked.subscribe({ next: ([id, action]) => this.#onOutcome(id, { type: 'action', action }), ...ending }),
      NotificationClosed.subscribe({
        next: ([id, reason]) => this.#onOutcome(id, { type: 'closed', reason }),
        ...ending,
      }),
    );
  }

  get settled(): Outcome | undefined {
    return this.#settled;
  }

  /** The unique name of the server that gave the id. The next server gives the same ids to other programs. */
  get server(): string | undefined {
    return this.#server;
  }

  /** Call this as soon as the reply with the id arrives. */
  setId(id: number): void {
    this.#id = id;
    const earlyOutcomes = this.#earlyOutcomes.get(id);
    this.#earlyOutcomes.clear();
    if (earlyOutcomes !== undefined) this.settle(earlyOutcomes);
  }

  /** Only the first outcome counts. */
  settle(outcome: Outcome = LOST): void {
    this.#resolve((this.#settled ??= outcome));
    for (const subscription of this.#subscriptions) subscription.unsubscribe();
  }

  #onOwner(owner: string | undefined): void {
    if (this.#id !== undefined) return this.settle(LOST);
    this.#server = owner;
    this.#earlyOutcomes.clear();
  }

  #onOutcome(id: number, outcome: Outcome): void {
    if (id === this.#id) this.settle(outcome);
    else if (this.#id === undefined && !this.#earlyOutcomes.has(id)) this.#earlyOutcomes.set(id, outcome);
  }
}
