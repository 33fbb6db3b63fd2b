import { isDeepStrictEqual } from 'node:util';
import {
  distinctUntilChanged,
  endWith,
  map,
  Observable,
  retry,
  switchMap,
  takeWhile,
  throwError,
} from '../../base/rx.js';
import {
  type Bus,
  ConnectionClosedError,
  createStream,
  defineInterface,
  type ProxyOf,
  type Stream,
  unwrap,
} from '../../index.js';
import { type Abortable, checkOptions } from '../shared/options.js';
import { MediaPlayer2, NAMESPACE, PATH, Player } from './interfaces.js';
import { numberFrom } from './loose-values.js';
import { type PlayerState, stateFrom } from './player-state.js';
import { Playhead, within } from './playhead.js';

/** A running media player. It needs no cleanup: only a subscription to `state` adds rules to the bus. */
export interface MediaPlayer {
  /** The part of the player's bus name after `org.mpris.MediaPlayer2.`, such as `mpv`. */
  readonly name: string;
  /** Emits the current state, and again after each change or seek. It completes when the player leaves the bus. */
  readonly state: Stream<PlayerState>;
  /** The proxy of the `Player` interface, for calls such as `PlayPause`. */
  readonly proxy: ProxyOf<typeof Player>;
  /** The proxy of the `MediaPlayer2` interface, for calls such as `Raise`. */
  readonly application: ProxyOf<typeof MediaPlayer2>;
  /**
   * Resolves with the playback position, in microseconds. While `state` has a subscriber, the position is calculated
   * from the last state and the clock. Otherwise it is read from the player.
   */
  position(options?: Abortable): Promise<number>;
}

/** `Player` as players really serve it: any property may be absent, or of any type. */
const LoosePlayer = defineInterface(Player.name, {
  properties: Object.fromEntries(
    Object.entries(Player.properties).map(([name, { emits }]) => [name, { type: 'v', optional: true, emits } as const]),
  ),
});

type LooseProxy = ProxyOf<typeof LoosePlayer>;

/** Many players take their name before they export their object, so a first read that fails is tried again. */
function whenToRetry(error: unknown, failures: number): Observable<void> {
  if (error instanceof ConnectionClosedError) return throwError(() => error);
  return new Observable((subscriber) => {
    const timer = setTimeout(() => subscriber.next(), Math.min(10 * 2 ** failures, 10_000)).unref();
    return () => clearTimeout(timer);
  });
}

/** Follows one owner of a name. Its playhead is among `playheads` from its first state until it ends. */
function follow(bus: Bus, proxy: LooseProxy, playheads: Set<Playhead>): Observable<PlayerState> {
  return new Observable((subscriber) => {
    const playhead = new Playhead();
    let state: PlayerState | undefined;
    let reading: AbortController | undefined;

    const show = (): void => state && subscriber.next({ ...state, position: playhead.position });
    const jump = (sent: unknown): void => {
      const position = numberFrom(unwrap(sent));
      if (position === undefined) return;
      reading?.abort();
      playhead.moveTo(position);
      show();
    };
    const correct = (): void => {
      reading?.abort();
      const { signal } = (reading = new AbortController());
      proxy
        .$with({ signal })
        .$properties.Position?.get()
        .then(
          (sent) => signal.aborted || numberFrom(unwrap(sent)) === playhead.position || jump(sent),
          () => undefined, // What was worked out stands.
        );
    };
    const take = (next: PlayerState): void => {
      const before = state;
      playheads.add(playhead);
      playhead.follow((state = next));
      // `Position` is only new in the first state, unless the player announces it all the same.
      if (next.position !== before?.position) return jump(next.position);
      if (next.status !== before.status || next.rate !== before.rate || !isDeepStrictEqual(next.track, before.track))
        correct();
      show();
    };

    const error = (cause: unknown): void => subscriber.error(cause);
    const seeks = bus.signals({ sender: proxy.$destination, path: PATH, interface: Player.name, member: 'Seeked' });
    const states = proxy.$watchAll().pipe(
      retry({ delay: whenToRetry }),
      map((sent) => stateFrom(unwrap(sent))),
      distinctUntilChanged<PlayerState>(isDeepStrictEqual),
    );
    subscriber.add(seeks.subscribe({ next: ({ body }) => jump(body[0]), error }));
    subscriber.add(states.subscribe({ next: take, error }));
    return () => {
      reading?.abort();
      playheads.delete(playhead);
    };
  });
}

/** The player with a bus name. Nothing that is done with it starts the player. */
export function mediaPlayer(bus: Bus, destination: string): MediaPlayer {
  const target = { destination, path: PATH, autoStart: false };
  const loose = bus.proxy(LoosePlayer, target);
  const playheads = new Set<Playhead>();
  return {
    name: destination.slice(NAMESPACE.length + 1),
    proxy: bus.proxy(Player, target),
    application: bus.proxy(MediaPlayer2, target),
    state: createStream(() =>
      bus.watchName(destination).pipe(
        endWith(undefined),
        map((owner, index) => owner !== undefined && index === 0),
        takeWhile(Boolean, true),
        switchMap((isThere) => (isThere ? follow(bus, loose, playheads) : [])),
      ),
    ),
    async position(options = {}) {
      checkOptions(options, ['signal'], 'position options');
      options.signal?.throwIfAborted();
      const [followed] = playheads;
      if (followed) return followed.position;
      const { position, track } = stateFrom(unwrap(await loose.$with(options).$getAll()));
      return within(track, position);
    },
  };
}
