import { inspect } from 'node:util';
import { MarshalError } from '../../index.js';
import { isValidBusName } from '../../wire/index.js';
import { type Abortable, checkOptions } from '../shared/options.js';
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
export interface ServePlayerOptions extends PlayerHandlers, Abortable {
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
}

type Rule = readonly [expected: string, fits: (value: unknown) => boolean];
type Rules<T> = Readonly<Record<keyof T & string, Rule>>;

const isText = (value: unknown): boolean => typeof value === 'string';
const oneOf = (words: readonly unknown[]): Rule => [`one of ${words.join(', ')}`, (value) => words.includes(value)];
const numeric = (expected: string, fits: (value: number) => boolean): Rule => [
  expected,
  (value) => typeof value === 'number' && Math.abs(value) <= Number.MAX_SAFE_INTEGER && fits(value),
];

const TEXT: Rule = ['a string', isText];
const TEXTS: Rule = ['an array of strings', (value) => Array.isArray(value) && value.every(isText)];
const FLAG: Rule = ['a boolean', (value) => typeof value === 'boolean'];
const OBJECT: Rule = ['an object', (value) => typeof value === 'object' && value !== null && !Array.isArray(value)];
const HANDLER: Rule = ['a function', (value) => typeof value === 'function'];
const TIME = numeric('a number of microseconds, from 0', (value) => value >= 0);

const TRACK: Rules<ServedTrack> = {
  id: TEXT,
  title: TEXT,
  artists: TEXTS,
  album: TEXT,
  albumArtists: TEXTS,
  genres: TEXTS,
  trackNumber: numeric('a whole number', Number.isInteger),
  length: TIME,
  url: TEXT,
  artUrl: TEXT,
  metadata: OBJECT,
};

const UPDATE: Rules<PlayerUpdate> = {
  status: oneOf(STATUSES),
  track: OBJECT,
  position: TIME,
  rate: numeric('a number other than 0', (value) => value !== 0),
  volume: numeric('a number from 0', (value) => value >= 0),
  loop: oneOf(LOOPS),
  shuffle: FLAG,
  fullscreen: FLAG,
  canPlay: FLAG,
  canPause: FLAG,
  canSeek: FLAG,
  canGoNext: FLAG,
  canGoPrevious: FLAG,
};

const OPTIONS: Rules<ServePlayerOptions> = {
  name: TEXT,
  identity: TEXT,
  desktopEntry: TEXT,
  uriSchemes: TEXTS,
  mimeTypes: TEXTS,
  minimumRate: numeric('a number up to 1', (value) => value <= 1),
  maximumRate: numeric('a number from 1', (value) => value >= 1),
  state: OBJECT,
  signal: ['an AbortSignal', (value) => value instanceof AbortSignal],
  onPlay: HANDLER,
  onPause: HANDLER,
  onStop: HANDLER,
  onNext: HANDLER,
  onPrevious: HANDLER,
  onSeek: HANDLER,
  onOpenUri: HANDLER,
  onVolume: HANDLER,
  onRate: HANDLER,
  onLoop: HANDLER,
  onShuffle: HANDLER,
  onFullscreen: HANDLER,
  onRaise: HANDLER,
  onQuit: HANDLER,
};

function check(given: object, rules: Readonly<Record<string, Rule>>, place: string): void {
  checkOptions(given as Record<string, unknown>, Object.keys(rules), place);
  for (const [key, [expected, fits]] of Object.entries(rules)) {
    const value: unknown = Reflect.get(given, key);
    if (value !== undefined && !fits(value))
      throw new MarshalError(`${place}: ${key}: expected ${expected}, got ${inspect(value)}`);
  }
}

/** Throws a `MarshalError` that names the first thing that is wrong with an update. */
export function checkUpdate(update: PlayerUpdate): void {
  check(update, UPDATE, 'player state');
  if (update.track) check(update.track, TRACK, 'track');
}

/** Throws a `MarshalError` that names the first thing that is wrong with the options, apart from their state. */
export function checkServeOptions(options: ServePlayerOptions): void {
  check(options, OPTIONS, 'player options');
  if (!isText(options.name) || !isValidBusName(`${NAMESPACE}.${options.name}`)) {
    throw new MarshalError(
      `player options: name: expected letters, digits, "_" and "-", not starting with a digit, got ${inspect(options.name)}`,
    );
  }
}
