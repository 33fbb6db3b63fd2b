import { checkAbortSignal } from '../../base/abort.js';
import { reporter } from '../../base/report.js';
import type { Bus } from '../../index.js';
import { closable } from '../shared/cleanup.js';
import { waitFor } from '../shared/wait.js';
import { NAMESPACE } from './interfaces.js';
import { PlayerName } from './player-name.js';
import { checkServeOptions, type PlayerUpdate, type ServePlayerOptions } from './serve-options.js';
import { exportPlayer } from './served-interfaces.js';
import { ServedState } from './served-state.js';

/** Your program's media player, which is on the bus until it is closed or disposed of. */
export interface ServedPlayer extends AsyncDisposable {
  /** The player's name. If the name that you asked for was taken, it has a suffix, as in `radio.instance1234`. */
  readonly name: string;
  /**
   * Changes the given parts of the state, and announces the changes to clients.
   *
   * The position starts again with a track of another `id`, or else `url`, or else `title`. A new `position` emits
   * `Seeked`, unless the player is playing and the position is within half a second of what clients expect.
   */
  update(update: PlayerUpdate): void;
  /** Returns the playback position in microseconds. It advances by itself while the status is `'playing'`. */
  position(): number;
  /** Removes the player from the bus, and releases its name. */
  close(): Promise<void>;
}

/**
 * Makes this program a media player that desktops and `playerctl` can control. The player supports the requests that
 * `options` has handlers for. Resolves once the player has its bus name.
 *
 * @example
 * const player = await servePlayer(bus, { name: 'radio', onPlay: () => player.update({ status: 'playing' }) });
 */
export async function servePlayer(bus: Bus, options: ServePlayerOptions): Promise<ServedPlayer> {
  checkServeOptions(options);
  checkAbortSignal(options.signal);
  const state = new ServedState();
  state.update(options.state ?? {});
  const unexport = exportPlayer(bus, state, options);
  const wanted = `${NAMESPACE}.${options.name}`;
  const name = new PlayerName(bus, options.name, reporter(`${wanted} was refused`, options.onError, 'DBusNameWarning'));
  let closed: Promise<void> | undefined;
  const close = (): Promise<void> => (closed ??= (unexport(), name.release()));
  try {
    await waitFor({ name: wanted, provider: 'this program', permission: `--own-name=${wanted}` }, options, () =>
      name.request(),
    );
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
    ...closable(close),
  };
}
