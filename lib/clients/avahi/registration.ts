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
import { type Bus, DBusError, type ProxyOf } from '../../index.js';
import { withEachOwner } from '../shared/owners.js';
import { DaemonRun, isGone, isSignal, untilGone } from './daemon-run.js';
import { ALL_INTERFACES, AVAHI, EntryGroup, GROUP_STATES } from './interfaces.js';

/** The state of a published service. */
export interface PublicationState {
  /** It is `'registering'` until the name is known to be free, and `'offline'` while Avahi cannot be reached. */
  readonly status: 'established' | 'registering' | 'offline';
  /** The service's name in this state, such as `Printer #2` after a collision. */
  readonly name: string;
}

type Status = PublicationState['status'];

const COLLISION = `${AVAHI}.CollisionError`;

/** One service's records, which it enters anew for each run of the daemon, each host name and each name of its own. */
export class Registration {
  readonly #type: string;
  readonly #port: number;
  #name: string;
  #txt: Buffer[];
  #run: DaemonRun | undefined;
  #group: ProxyOf<typeof EntryGroup> | undefined;

  constructor(name: string, type: string, port: number, txt: Buffer[]) {
    this.#name = name;
    this.#type = type;
    this.#port = port;
    this.#txt = txt;
  }

  /** Keeps the service published while subscribed. */
  keep(bus: Bus): Observable<PublicationState> {
    return withEachOwner(bus, AVAHI, (owner) => {
      this.#run = owner === undefined ? undefined : new DaemonRun(bus, owner);
      return this.#run === undefined ? of<Status>('offline') : this.#keepIn(this.#run);
    }).pipe(
      map((status) => ({ status, name: this.#name })),
      distinctUntilChanged((a, b) => a.status === b.status && a.name === b.name),
    );
  }

  async setTxt(txt: Buffer[]): Promise<void> {
    const group = this.#group;
    this.#txt = txt;
    await group
      ?.UpdateServiceTxt(ALL_INTERFACES, 'any', [], this.#name, this.#type, '', txt)
      .catch((error: unknown) => {
        // The group that follows this one is filled with the new record.
        if (group === this.#group && !isGone(error)) throw error;
      });
  }

  /** Resolves when the daemon has dropped the groups that we have let go. */
  async withdrawn(): Promise<void> {
    await this.#run?.freed();
  }

  // Records name their host, so they are entered only while the daemon is sure of that name.
  #keepIn(run: DaemonRun): Observable<Status> {
    const changes = run.server.$signals.StateChanged.pipe(map(([state]) => state));
    return merge(
      changes,
      defer(() => run.server.GetState()),
    ).pipe(
      distinctUntilChanged(),
      switchMap((state) => {
        if (state === 'failure') throw new DBusError(`${AVAHI}.Failure`, 'the Avahi daemon has failed');
        return state === 'running' ? this.#underFreeName(run) : of<Status>('registering');
      }),
      untilGone(),
    );
  }

  #underFreeName(run: DaemonRun): Observable<Status> {
    const rename = (error: unknown): Observable<unknown> =>
      error instanceof DBusError && error.errorName === COLLISION
        ? defer(() => run.server.GetAlternativeServiceName(this.#name)).pipe(map((name) => (this.#name = name)))
        : throwError(() => error);
    return this.#enter(run).pipe(startWith<Status>('registering'), retry({ delay: rename }));
  }

  /** Errors at a collision: a local one fails `AddService`, and a remote one is told by a signal at any time. */
  #enter(run: DaemonRun): Observable<Status> {
    return new Observable((subscriber) => {
      const fail = (error: unknown): void => subscriber.error(error);
      const fill = async (path: string): Promise<void> => {
        const group = (this.#group = run.bus.proxy(EntryGroup, { destination: run.owner, path }));
        await group.AddService(ALL_INTERFACES, 'any', [], this.#name, this.#type, '', '', this.#port, this.#txt);
        if (!subscriber.closed) await group.Commit();
      };
      subscriber.add(() => (this.#group = undefined));
      return run
        .hold(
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
        });
    });
  }
}
