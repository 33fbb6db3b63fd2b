import { isDeepStrictEqual } from 'node:util';
import { checkOptions } from '../../base/checks.js';
import { endWith, map, Observable, retry, switchMap, takeWhile } from '../../base/rx.js';
import {
  type Bus,
  ConnectionClosedError,
  createStream,
  defineInterface,
  type ProxyOf,
  type Stream,
  unwrap,
} from '../../index.js';
import { afterBackoff, skipRepeats } from '../shared/observables.js';
import { WAIT_CHECKS, waitFor, type WaitOptions } from '../shared/wait.js';
import { MediaPlayer2, NAMESPACE, PATH, Player } from './interfaces.js';
import { numberFrom } from './loose-values.js';
import { type PlayerState, stateFrom } from './player-state.js';
import { clampToTrack, Playhead } from './playhead.js';

/** A running media player. It needs no cleanup: only a subscription to `state` adds rules to the bus. */
export interface MediaPlayer {
  /** The part of the player's bus name after `org.mpris.MediaPlayer2.`, such as `mpv`. */
  readonly name: string;
  /**
   * Emits the current state, and again after each change or seek. It completes when the player leaves the bus.
   *
   * It is silent while the player does not answer, and also completes if our socket is lost.
   */
  readonly state: Stream<PlayerState>;
  /** The proxy of the `Player` interface, for calls such as `PlayPause`. */
  readonly proxy: ProxyOf<typeof Player>;
  /** The proxy of the `MediaPlayer2` interface, for calls such as `Raise`. */
  readonly application: ProxyOf<typeof MediaPlayer2>;
  /**
   * Resolves with the playback position, in microseconds. While `state` has a subscriber, the position is calculated
   * from the last state and the clock. Otherwise it is read from the player.
   *
   * The position stays within the track's length.
   */
  position(options?: WaitOptions): Promise<number>;
}

/** `Player` as players really serve it: any property may be absent, or of any type. */
const LoosePlayer = defineInterface(Player.name, {
  properties: Object.fromEntries(
    Object.entries(Player.properties).map(([name, { emits }]) => [name, { type: 'v', optional: true, emits } as const]),
  ),
});

type LooseProxy = ProxyOf<typeof LoosePlayer>;

/** Many players take their name before they export their object, and their errors in that time follow no standard. */
function retryAnyError(error: unknown, failures: number): Observable<unknown> {
  if (error instanceof ConnectionClosedError) throw error;
  return afterBackoff(failures);
}

/** Emits the states of one running player. From its first state until it ends, its playhead is in `playheads`. */
function statesOf(bus: Bus, proxy: LooseProxy, playheads: Set<Playhead>): Observable<PlayerState> {
  return new Observable((subscriber) => {
    const playhead = new Playhead();
    let state: PlayerState | undefined;
    let reading: AbortController | undefined;

    const emitState = (): void => state && subscriber.next({ ...state, position: playhead.position });
    const jumpTo = (sent: unknown): void => {
      const position = numberFrom(unwrap(sent));
      if (position === undefined) return;
      reading?.abort();
      playhead.moveTo(position);
      emitState();
    };
    const readPosition = (): void => {
      reading?.abort();
      const { signal } = (reading = new AbortController());
      proxy
        .$with({ signal })
        .$properties.Position?.get()
        .then(
          (sent) => signal.aborted || numberFrom(unwrap(sent)) === playhead.position || jumpTo(sent),
          () => undefined, // The calculated position stays.
        );
    };
    const onState = (next: PlayerState): void => {
      const before = state;
      playheads.add(playhead);
      playhead.follow((state = next));
      // Players need not announce `Position`, so it usually changes only in the first state.
      if (next.position !== before?.position) return jumpTo(next.position);
      if (next.status !== before.status || next.rate !== before.rate || !isDeepStrictEqual(next.track, before.track))
        readPosition();
      emitState();
    };

    const error = (cause: unknown): void => subscriber.error(cause);
    const seeks = bus.signals({ sender: proxy.$destination, path: PATH, interface: Player.name, member: 'Seeked' });
    const states = proxy.$watchAll().pipe(
      retry({ delay: retryAnyError }),
      map((sent) => stateFrom(unwrap(sent))),
      skipRepeats(),
    );
    subscriber.add(seeks.subscribe({ next: ({ body }) => jumpTo(body[0]), error }));
    subscriber.add(states.subscribe({ next: onState, error }));
    return () => {
      reading?.abort();
      playheads.delete(playhead);
    };
  });
}

/** Returns the player that has a bus name. No call through it makes the bus start the player. */
export function mediaPlayer(bus: Bus, destination: string): MediaPlayer {
  const target = { destination, path: PATH, autoStart: false };
  const loose = bus.proxy(LoosePlayer, target);
  const playheads = new Set<Playhead>();
  return {
    name: destination.slice(NAMESPACE.length + 1),
    proxy: bus.proxy(Player, target),
    application: bus.proxy(MediaPlayer2, target),
    // It follows the first owner, and completes when the owner changes.
    state: createStream(() =>
      bus.watchName(destination).pipe(
        endWith(undefined),
        map((owner, index) => owner !== undefined && index === 0),
        takeWhile(Boolean, true),
        switchMap((isThere) => (isThere ? statesOf(bus, loose, playheads) : [])),
      ),
    ),
    async position(options = {}) {
      checkOptions(options, WAIT_CHECKS, 'position');
      return waitFor(
        { name: destination, provider: 'that player', permission: `--talk-name=${NAMESPACE}.*` },
        options,
        async (wait) => {
          const [followed] = playheads;
          if (followed) return followed.position;
          const { position, track } = stateFrom(unwrap(await loose.$with(wait).$getAll()));
          return clampToTrack(track, position);
        },
      );
    },
  };
}
