import { firstValueFrom, from, fromEvent, map, NEVER, race } from '../../base/rx.js';
import type { Bus } from '../../index.js';
import { PlayerName } from './player-name.js';
import { checkServeOptions, type PlayerUpdate, type ServePlayerOptions } from './serve-options.js';
import { exportPlayer } from './served-interfaces.js';
import { ServedState } from './served-state.js';

/** A player that is served until it is closed or disposed. */
export interface ServedPlayer extends AsyncDisposable {
  /** The name that it has, which is that of an instance if the one asked for was taken. */
  readonly name: string;
  /** Changes the parts of the state that are given, and tells the clients. */
  update(update: PlayerUpdate): void;
  /** Where it is now, in microseconds. */
  position(): number;
  /** Removes the player, and gives up its name. */
  close(): Promise<void>;
}

/**
 * Makes this program a media player, which can do what it has handlers for.
 *
 * @example
 * const player = await servePlayer(bus, { name: 'radio', onPlay: () => player.update({ status: 'playing' }) });
 */
export async function servePlayer(bus: Bus, options: ServePlayerOptions): Promise<ServedPlayer> {
  checkServeOptions(options);
  const { signal } = options;
  signal?.throwIfAborted();
  const state = new ServedState();
  state.update(options.state ?? {});
  const unexport = exportPlayer(bus, state, options);
  const name = new PlayerName(bus, options.name);
  let closed: Promise<void> | undefined;
  const close = (): Promise<void> => (closed ??= (unexport(), name.release()));
  try {
    const aborts = signal ? fromEvent(signal, 'abort').pipe(map(() => signal.throwIfAborted())) : NEVER;
    await firstValueFrom(race(from(name.claim()), aborts));
  } catch (error) {
    void close();
    throw error;
  }
  return {
    get name() {
      return name.short;
    },
    update: (update) => state.update(update),
    position: () => state.position,
    close,
    [Symbol.asyncDispose]: close,
  };
}
