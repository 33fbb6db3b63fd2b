import { choiceFrom, flagFrom, numberFrom } from './loose-values.js';
import { type Track, trackFrom } from './track.js';

/** The values of a state's `status`. */
export const STATUSES = ['playing', 'paused', 'stopped'] as const;

/** The values of a state's `loop`. */
export const LOOPS = ['none', 'track', 'playlist'] as const;

/** What a player is doing, and what it can be asked to do. */
export interface PlayerState {
  readonly status: (typeof STATUSES)[number];
  readonly track: Track | undefined;
  /** In microseconds, at the moment of this state. */
  readonly position: number;
  readonly rate: number;
  readonly volume: number | undefined;
  readonly loop: (typeof LOOPS)[number] | undefined;
  readonly shuffle: boolean | undefined;
  readonly canControl: boolean;
  readonly canPlay: boolean;
  readonly canPause: boolean;
  readonly canSeek: boolean;
  readonly canGoNext: boolean;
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
