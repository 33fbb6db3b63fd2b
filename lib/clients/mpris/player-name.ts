import { filter, firstValueFrom, from, race, type Subscription } from '../../base/rx.js';
import { type Bus, ConnectionClosedError, NameTakenError } from '../../index.js';
import { NAMESPACE } from './interfaces.js';

/** The bus name of a served player: the one that it wants, or else that of an instance. */
export class PlayerName {
  readonly #bus: Bus;
  readonly #wanted: string;
  #attempt = 0;
  #watch: Subscription | undefined;
  #isReleased = false;

  constructor(bus: Bus, wanted: string) {
    this.#bus = bus;
    this.#wanted = wanted;
  }

  /** In sandboxes several programs have one process id, so further instances are counted. */
  get short(): string {
    if (this.#attempt === 0) return this.#wanted;
    return `${this.#wanted}.instance${process.pid}${this.#attempt > 1 ? `_${this.#attempt}` : ''}`;
  }

  get #full(): string {
    return `${NAMESPACE}.${this.short}`;
  }

  /** Takes the first name that is free, and moves on to another if it finds that one taken after a reconnection. */
  async claim(): Promise<void> {
    this.#watch?.unsubscribe();
    try {
      await this.#bus.requestName(this.#full);
    } catch (error) {
      if (!(error instanceof NameTakenError) || this.#isReleased) throw error;
      // The connection would otherwise go on asking for a name that we once had.
      if (this.#watch) void this.#giveBack();
      this.#attempt++;
      return this.claim();
    }
    this.#guard();
  }

  /** Gives the name back, also while it is being asked for. Without a connection it is gone already. */
  async release(): Promise<void> {
    this.#isReleased = true;
    this.#watch?.unsubscribe();
    const isAway = this.#bus.state.pipe(filter((state) => state !== 'connected'));
    await firstValueFrom(race(from(this.#giveBack()), isAway));
  }

  #giveBack(): Promise<unknown> {
    return this.#bus.releaseName(this.#full).catch(() => undefined);
  }

  #guard(): void {
    if (this.#isReleased) return;
    const next = (owner: string | undefined): void => {
      if (owner === undefined || owner === this.#bus.uniqueName) return;
      this.claim().catch((error: unknown) => {
        if (error instanceof ConnectionClosedError) this.#guard();
        else if (!this.#isReleased)
          process.emitWarning(`${this.#full} was refused: ${String(error)}`, 'DBusNameWarning');
      });
    };
    this.#watch = this.#bus.watchName(this.#full).subscribe({ next, error: () => undefined });
  }
}
