import { type Check, checkOptions, type Checks, is, required } from '../../base/checks.js';
import { isValidBusName } from '../../wire/index.js';
import { WAIT_CHECKS, type WaitOptions } from '../shared/wait.js';
import { NAMESPACE } from './interfaces.js';
import { LOOPS, type PlayerState, STATUSES } from './player-state.js';
import type { ServedTrack } from './track.js';

/**
 * The parts of a served player's state to change. Setting a flag such as `canGoNext` to `false` disables its handler
 * until the flag is set to `true` again.
 */
export type PlayerUpdate = {
  readonly [K in Exclude<keyof PlayerState, 'track' | 'canControl'>]?: PlayerState[K] | undefined;
} & {
  /** Replaces the whole track. `undefined` means that there is none. */
  readonly track?: ServedTrack | undefined;
  /** Whether the player fills the screen. */
  readonly fullscreen?: boolean | undefined;
};

/** An optional handler for one kind of request. It may be async. */
type Handler<Args extends unknown[] = []> = ((...args: Args) => unknown) | undefined;

/**
 * The requests that a served player supports. Properties such as `CanPlay` follow from which handlers there are. If a
 * handler receives a new value, such as the volume, that value becomes the player's state once the handler returns.
 *
 * That does not happen if the handler throws, or passes a value of its own to `update`. After `onSeek`, `Seeked` is
 * emitted. A request to seek in another track is ignored.
 */
export interface PlayerHandlers {
  /** Handles `Play`, and `PlayPause` while the player is not playing. Report the new status with `update`. */
  readonly onPlay?: Handler;
  /** Handles `Pause`, `PlayPause` while the player is playing, and a rate of 0. Report the new status with `update`. */
  readonly onPause?: Handler;
  /** Handles `Stop`. Report the new status with `update`. */
  readonly onStop?: Handler;
  /** Handles `Next`, and a `Seek` past the end of the track. */
  readonly onNext?: Handler;
  /** Handles `Previous`. */
  readonly onPrevious?: Handler;
  /** Handles `Seek` and `SetPosition`. The position is in microseconds from the start of the track. */
  readonly onSeek?: Handler<[position: number]>;
  /** Handles `OpenUri`, a request to play a URI. */
  readonly onOpenUri?: Handler<[uri: string]>;
  /** Handles a change of `Volume`. The volume is never negative. */
  readonly onVolume?: Handler<[volume: number]>;
  /** Handles a change of `Rate`. The rate is between `minimumRate` and `maximumRate`. */
  readonly onRate?: Handler<[rate: number]>;
  /** Handles a change of `LoopStatus`. */
  readonly onLoop?: Handler<[loop: (typeof LOOPS)[number]]>;
  /** Handles a change of `Shuffle`. */
  readonly onShuffle?: Handler<[shuffle: boolean]>;
  /** Handles a change of `Fullscreen`. */
  readonly onFullscreen?: Handler<[fullscreen: boolean]>;
  /** Handles `Raise`, a request to bring the player's window to the front. */
  readonly onRaise?: Handler;
  /** Handles `Quit`, a request to exit. */
  readonly onQuit?: Handler;
}

/** The options of `servePlayer`. */
export interface ServePlayerOptions extends PlayerHandlers, WaitOptions {
  /** The part of the player's bus name after `org.mpris.MediaPlayer2.`, such as `radio`. */
  readonly name: string;
  /** The name that people see. The default is `name`. */
  readonly identity?: string | undefined;
  /** The name of the player's desktop file, without `.desktop`. */
  readonly desktopEntry?: string | undefined;
  /** The URI schemes that the player can open, such as `'file'`. */
  readonly uriSchemes?: readonly string[] | undefined;
  /** The media types that the player can play, such as `'audio/mpeg'`. */
  readonly mimeTypes?: readonly string[] | undefined;
  /** The slowest rate that `onRate` receives. The default is 0.25. */
  readonly minimumRate?: number | undefined;
  /** The fastest rate that `onRate` receives. The default is 4. */
  readonly maximumRate?: number | undefined;
  /** The initial state. By default the player is stopped and has no track. */
  readonly state?: PlayerUpdate | undefined;
  /**
   * Receives what a handler throws, and a refusal of the name after a reconnection. By default these are warnings.
   *
   * Their types are `DBusServiceWarning` and `DBusNameWarning`.
   */
  readonly onError?: ((error: unknown) => void) | undefined;
}

const safeNumber = (expected: string, accepts: (value: number) => boolean): Check =>
  is.number(expected, (value) => Math.abs(value) <= Number.MAX_SAFE_INTEGER && accepts(value));

const TIME = safeNumber('a number of microseconds, from 0', (value) => value >= 0);

const TRACK: Checks<ServedTrack> = {
  id: is.string,
  title: is.string,
  artists: is.strings,
  album: is.string,
  albumArtists: is.strings,
  genres: is.strings,
  trackNumber: safeNumber('a whole number', Number.isInteger),
  length: TIME,
  url: is.string,
  artUrl: is.string,
  metadata: is.record(),
};

const UPDATE: Checks<PlayerUpdate> = {
  status: is.oneOf(STATUSES),
  track: is.record(),
  position: TIME,
  rate: safeNumber('a number other than 0', (value) => value !== 0),
  volume: safeNumber('a number from 0', (value) => value >= 0),
  loop: is.oneOf(LOOPS),
  shuffle: is.boolean,
  fullscreen: is.boolean,
  canPlay: is.boolean,
  canPause: is.boolean,
  canSeek: is.boolean,
  canGoNext: is.boolean,
  canGoPrevious: is.boolean,
};

const OPTIONS: Checks<ServePlayerOptions> = {
  name: required({
    expected: 'letters, digits, "_" and "-", not starting with a digit',
    accepts: (name) => typeof name === 'string' && isValidBusName(`${NAMESPACE}.${name}`),
  }),
  identity: is.string,
  desktopEntry: is.string,
  uriSchemes: is.strings,
  mimeTypes: is.strings,
  minimumRate: safeNumber('a number up to 1', (value) => value <= 1),
  maximumRate: safeNumber('a number from 1', (value) => value >= 1),
  state: is.record(),
  ...WAIT_CHECKS,
  onError: is.function,
  onPlay: is.function,
  onPause: is.function,
  onStop: is.function,
  onNext: is.function,
  onPrevious: is.function,
  onSeek: is.function,
  onOpenUri: is.function,
  onVolume: is.function,
  onRate: is.function,
  onLoop: is.function,
  onShuffle: is.function,
  onFullscreen: is.function,
  onRaise: is.function,
  onQuit: is.function,
};

/** Throws a `MarshalError` that names the first thing that is wrong with an update. */
export function checkUpdate(update: PlayerUpdate): void {
  checkOptions(update, UPDATE, 'state');
  if (update.track) checkOptions(update.track, TRACK, 'state.track');
}

/** Throws a `MarshalError` that names the first thing that is wrong with the options, apart from their state. */
export function checkServeOptions(options: ServePlayerOptions): void {
  checkOptions(options, OPTIONS, 'servePlayer');
}
