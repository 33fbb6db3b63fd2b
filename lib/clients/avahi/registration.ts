import {
  defer,
  distinctUntilChanged,
  map,
  merge,
  Observable,
  of,
  retry,
  startWith,
  switchMap,
  throwError,
} from '../../base/rx.js';
import { isServiceGone } from '../../base/service-errors.js';
import { DEFAULT_TIMEOUT } from '../../base/timeout.js';
import { hasErrorName } from '../../base/standard-errors.js';
import { type Bus, DBusError, type ProxyOf } from '../../index.js';
import { skipRepeats } from '../shared/observables.js';
import { ALL_INTERFACES, AVAHI, EntryGroup, GROUP_STATES } from './interfaces.js';
import { isSignal, RunningDaemon } from './running-daemon.js';

/** The state of a published service. */
export interface PublicationState {
  /** It is `'registering'` until the name is known to be free, and `'offline'` while Avahi cannot be reached. */
  readonly status: 'established' | 'registering' | 'offline';
  /** The service's name in this state, such as `Printer #2` after a collision. */
  readonly name: string;
}

type Status = PublicationState['status'];

const COLLISION = `${AVAHI}.CollisionError`;

/** One service's records. They are added again after a restart of the daemon, a new host name or a name collision. */
export class Registration {
  readonly #type: string;
  readonly #port: number;
  #name: string;
  #txt: Buffer[];
  #daemon: RunningDaemon | undefined;
  #group: ProxyOf<typeof EntryGroup> | undefined;

  constructor(name: string, type: string, port: number, txt: Buffer[]) {
    this.#name = name;
    this.#type = type;
    this.#port = port;
    this.#txt = txt;
  }

  /** Keeps the service published while subscribed. */
  keep(bus: Bus): Observable<PublicationState> {
    return bus
      .followService(AVAHI, (owner) => this.#keepIn((this.#daemon = new RunningDaemon(bus, owner))))
      .pipe(
        map((status = 'offline') => ({ status, name: this.#name })),
        skipRepeats(),
      );
  }

  async setTxt(txt: Buffer[]): Promise<void> {
    const group = this.#group;
    this.#txt = txt;
    await group
      ?.$with({ timeout: DEFAULT_TIMEOUT })
      .UpdateServiceTxt(ALL_INTERFACES, 'any', [], this.#name, this.#type, '', txt)
      .catch((error: unknown) => {
        // If this group has been replaced or lost, the next group gets the new record.
        if (group === this.#group && !isServiceGone(error)) throw error;
      });
  }

  /** Resolves when the daemon has freed the entry groups that we have closed. */
  async withdrawn(): Promise<void> {
    await this.#daemon?.freed();
  }

  // The records contain the host's name, so they are added only while the daemon has established that name.
  #keepIn(daemon: RunningDaemon): Observable<Status> {
    const changes = daemon.server.$signals.StateChanged.pipe(map(([state]) => state));
    return merge(
      changes,
      defer(() => daemon.server.$with({ timeout: Infinity }).GetState()),
    ).pipe(
      distinctUntilChanged(),
      switchMap((state) => {
        if (state === 'failure') throw new DBusError(`${AVAHI}.Failure`, 'the Avahi daemon has failed');
        return state === 'running' ? this.#addUnderFreeName(daemon) : of<Status>('registering');
      }),
    );
  }

  #addUnderFreeName(daemon: RunningDaemon): Observable<Status> {
    const rename = (error: unknown): Observable<unknown> =>
      hasErrorName(error, COLLISION)
        ? defer(() => daemon.server.GetAlternativeServiceName(this.#name)).pipe(map((name) => (this.#name = name)))
        : throwError(() => error);
    return this.#addRecords(daemon).pipe(startWith<Status>('registering'), retry({ delay: rename }));
  }

  /** Errors if the name collides. A local collision fails `AddService`, and a remote one comes as a signal at any time. */
  #addRecords(daemon: RunningDaemon): Observable<Status> {
    return new Observable((subscriber) => {
      const fail = (error: unknown): void => subscriber.error(error);
      const fill = async (path: string): Promise<void> => {
        const group = daemon.bus.proxy(EntryGroup, { destination: daemon.owner, path }).$with({ timeout: Infinity });
        this.#group = group;
        await group.AddService(ALL_INTERFACES, 'any', [], this.#name, this.#type, '', '', this.#port, this.#txt);
        if (!subscriber.closed) await group.Commit();
      };
      subscriber.add(() => (this.#group = undefined));
      return daemon
        .createObject(
          EntryGroup,
          (server) => server.EntryGroupNew(),
          (path) => void fill(path).catch(fail),
        )
        .subscribe({
          next: (message) => {
            if (!isSignal(message, 'StateChanged', 'is')) return;
            const [state, errorName] = message.body;
            if (state === GROUP_STATES.established) subscriber.next('established');
            if (state === GROUP_STATES.registering) subscriber.next('registering');
            if (state === GROUP_STATES.collision) fail(new DBusError(COLLISION, `"${this.#name}" is taken`));
            if (state === GROUP_STATES.failure)
              fail(new DBusError(`${AVAHI}.Failure`, `publishing "${this.#name}" failed: ${errorName}`));
          },
          error: fail,
          complete: () => subscriber.complete(),
        });
    });
  }
}
