import { inspect } from 'node:util';
import { MarshalError } from '../../index.js';
import { isValidBusName } from '../../wire/index.js';
import { type Abortable, checkOptions } from '../shared/options.js';
import { NAMESPACE } from './interfaces.js';
import { LOOPS, type PlayerState, STATUSES } from './player-state.js';
import type { ServedTrack } from './track.js';

/** The parts of a served player's state to change, where a `can…` of `false` withdraws a handler for the time being. */
export type PlayerUpdate = {
  readonly [K in Exclude<keyof PlayerState, 'track' | 'canControl'>]?: PlayerState[K] | undefined;
} & {
  /** Replaces the whole track. `undefined` means that there is none. */
  readonly track?: ServedTrack | undefined;
  readonly fullscreen?: boolean | undefined;
};

type Handler<Args extends unknown[] = []> = ((...args: Args) => unknown) | undefined;

/** What a served player can be asked to do; a value that a handler is given becomes the state once it has returned. */
export interface PlayerHandlers {
  readonly onPlay?: Handler;
  readonly onPause?: Handler;
  readonly onStop?: Handler;
  readonly onNext?: Handler;
  readonly onPrevious?: Handler;
  /** Gets microseconds from the start of the track, for both `Seek` and `SetPosition`. */
  readonly onSeek?: Handler<[position: number]>;
  readonly onOpenUri?: Handler<[uri: string]>;
  readonly onVolume?: Handler<[volume: number]>;
  readonly onRate?: Handler<[rate: number]>;
  readonly onLoop?: Handler<[loop: (typeof LOOPS)[number]]>;
  readonly onShuffle?: Handler<[shuffle: boolean]>;
  readonly onFullscreen?: Handler<[fullscreen: boolean]>;
  readonly onRaise?: Handler;
  readonly onQuit?: Handler;
}

/** The options of `servePlayer`. */
export interface ServePlayerOptions extends PlayerHandlers, Abortable {
  /** What follows `org.mpris.MediaPlayer2.` in its bus name. */
  readonly name: string;
  /** What people call it: `name` unless given. */
  readonly identity?: string | undefined;
  /** The name of its desktop file, without `.desktop`. */
  readonly desktopEntry?: string | undefined;
  readonly uriSchemes?: readonly string[] | undefined;
  readonly mimeTypes?: readonly string[] | undefined;
  /** The slowest rate that `onRate` takes: 0.25 unless given. */
  readonly minimumRate?: number | undefined;
  /** The fastest rate that `onRate` takes: 4 unless given. */
  readonly maximumRate?: number | undefined;
  /** The first state: stopped and without a track unless given. */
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
