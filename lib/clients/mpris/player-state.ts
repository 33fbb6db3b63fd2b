import { choiceFrom, flagFrom, numberFrom } from './loose-values.js';
import { type Track, trackFrom } from './track.js';

/** The values of a state's `status`. */
export const STATUSES = ['playing', 'paused', 'stopped'] as const;

/** The values of a state's `loop`. */
export const LOOPS = ['none', 'track', 'playlist'] as const;

/** What a player is doing, and what it can be asked to do. */
export interface PlayerState {
  /** Whether the player is playing. It is `'stopped'` if the player reports no valid status. */
  readonly status: (typeof STATUSES)[number];
  /** The current track, if there is one. */
  readonly track: Track | undefined;
  /** The playback position at the time of this state, in microseconds. */
  readonly position: number;
  /** The playback speed, where 1 is normal. */
  readonly rate: number;
  /** The volume, where 0 is silent and 1 is full. It is `undefined` if the player reports none. */
  readonly volume: number | undefined;
  /** What the player repeats. It is `undefined` if the player does not report this. */
  readonly loop: (typeof LOOPS)[number] | undefined;
  /** Whether tracks play in random order. It is `undefined` if the player does not report this. */
  readonly shuffle: boolean | undefined;
  /** Whether the player can be controlled at all. */
  readonly canControl: boolean;
  /** Whether `Play` can start playback now. */
  readonly canPlay: boolean;
  /** Whether `Pause` can pause playback now. */
  readonly canPause: boolean;
  /** Whether `Seek` and `SetPosition` can move the position now. */
  readonly canSeek: boolean;
  /** Whether `Next` can change the track now. */
  readonly canGoNext: boolean;
  /** Whether `Previous` can change the track now. */
  readonly canGoPrevious: boolean;
}

/** Reads unwrapped properties, any of which may be absent or of the wrong type. */
export function stateFrom(sent: Readonly<Record<string, unknown>>): PlayerState {
  return {
    status: choiceFrom(sent.PlaybackStatus, STATUSES) ?? 'stopped',
    track: trackFrom(sent.Metadata),
    position: numberFrom(sent.Position) ?? 0,
    rate: numberFrom(sent.Rate) ?? 1,
    volume: numberFrom(sent.Volume),
    loop: choiceFrom(sent.LoopStatus, LOOPS),
    shuffle: flagFrom(sent.Shuffle),
    canControl: flagFrom(sent.CanControl) ?? false,
    canPlay: flagFrom(sent.CanPlay) ?? false,
    canPause: flagFrom(sent.CanPause) ?? false,
    canSeek: flagFrom(sent.CanSeek) ?? false,
    canGoNext: flagFrom(sent.CanGoNext) ?? false,
    canGoPrevious: flagFrom(sent.CanGoPrevious) ?? false,
  };
}
