import { now } from '../../base/timers.js';
import { keyOf, type ServedTrack } from './track.js';

/** What decides how a position moves. */
export interface Motion {
  readonly status: 'playing' | 'paused' | 'stopped';
  readonly rate: number;
  readonly track?: Pick<ServedTrack, 'id' | 'url' | 'title' | 'length'> | undefined;
}

/** Rounds a position to whole microseconds, between 0 and the track's length. */
export function clampToTrack(track: Motion['track'], position: number): number {
  return Math.round(Math.max(0, Math.min(position, track?.length || Number.MAX_SAFE_INTEGER)));
}

/** A position in microseconds, which moves with the monotonic clock and stays within its track. */
export class Playhead {
  #motion: Motion = { status: 'stopped', rate: 1 };
  #position = 0;
  #since = now();

  get position(): number {
    const { status, rate, track } = this.#motion;
    const travelled = status === 'playing' ? (now() - this.#since) * 1000 * rate : 0;
    return clampToTrack(track, this.#position + travelled);
  }

  moveTo(position: number): void {
    this.#position = position;
    this.#since = now();
  }

  /** Takes a new status, rate or track. The position returns to 0 if the track has changed or playback has stopped. */
  follow(motion: Motion): void {
    const before = this.#motion;
    const hasStopped = motion.status === 'stopped' && before.status !== 'stopped';
    this.moveTo(hasStopped || keyOf(motion.track) !== keyOf(before.track) ? 0 : this.position);
    this.#motion = motion;
  }
}
