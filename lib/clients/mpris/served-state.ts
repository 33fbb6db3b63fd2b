import { isDeepStrictEqual } from 'node:util';
import { BehaviorSubject, Subject } from '../../base/rx.js';
import { afterTurn } from '../../base/timers.js';
import { MarshalError, type Written } from '../../index.js';
import { encodeBody, type Input } from '../../wire/index.js';
import { Metadata, NO_TRACK } from './interfaces.js';
import { type Motion, Playhead } from './playhead.js';
import { checkUpdate, type PlayerUpdate } from './serve-options.js';
import { keyOf, metadataOf, pathOf } from './track.js';

/** By how many microseconds the position may differ from what clients calculate, before `Seeked` is emitted. */
const TOLERANCE = 500_000;

/** All that is known of a served player, apart from its position. */
export type Snapshot = Omit<PlayerUpdate, 'position'> &
  Motion & { readonly volume: number; readonly trackPath: string; readonly metadata: Written<typeof Metadata> };

function checkMetadata(metadata: Written<typeof Metadata>): void {
  try {
    encodeBody('a{sv}', [Metadata.encode(metadata) as Input<'a{sv}'>]);
  } catch (cause) {
    throw new MarshalError(`track: ${cause instanceof Error ? cause.message : String(cause)}`, { cause });
  }
}

/** The state of a served player, and when its clients must be told of a seek. */
export class ServedState {
  /** Emits the new position after each jump. */
  readonly seeks = new Subject<number>();
  readonly #snapshots = new BehaviorSubject<Snapshot>({
    status: 'stopped',
    rate: 1,
    volume: 1,
    trackPath: NO_TRACK,
    metadata: metadataOf(undefined, NO_TRACK),
  });
  readonly #playhead = new Playhead();
  /** For each key of the state, how many updates have set it. */
  readonly #revisions = new Map<string, number>();
  #tracks = 0;
  #isTrackUnannounced = false;
  /** The corrections of the position that clients have not been told of. */
  #drift = 0;
  #seeks = 0;

  get now(): Snapshot {
    return this.#snapshots.value;
  }

  get position(): number {
    return this.#playhead.position;
  }

  /** Returns a subject of one part of the state, to serve as the source of a property. */
  part<T>(pick: (state: Snapshot) => T): BehaviorSubject<T> {
    const part = new BehaviorSubject(pick(this.now));
    this.#snapshots.subscribe((state) => isDeepStrictEqual(pick(state), part.value) || part.next(pick(state)));
    return part;
  }

  /** Applies an update from the program. An invalid update changes nothing. */
  update(update: PlayerUpdate): void {
    checkUpdate(update);
    this.#apply(update);
    for (const [key, value] of Object.entries<unknown>(update))
      if (value !== undefined) this.#revisions.set(key, (this.#revisions.get(key) ?? 0) + 1);
  }

  /** Runs the handler of a client's request, and then applies the value, unless the program has updated it meanwhile. */
  async request<K extends keyof PlayerUpdate, V extends PlayerUpdate[K]>(
    key: K,
    value: V,
    handler: (value: V) => unknown,
  ): Promise<void> {
    const [revision, tracks, seeks] = [this.#revisions.get(key), this.#tracks, this.#seeks];
    await handler(value);
    const isSeek = key === 'position';
    if (isSeek && tracks !== this.#tracks) return;
    if (revision === this.#revisions.get(key)) this.#apply({ [key]: value }, isSeek);
    else if (isSeek && seeks === this.#seeks) this.#announceSeek();
  }

  #apply({ position, ...update }: PlayerUpdate, isSeek = false): void {
    const before = this.now;
    const given = Object.entries<unknown>(update).filter(([key, value]) => value !== undefined || key === 'track');
    let next: Snapshot = { ...before, ...Object.fromEntries(given) };
    if ('track' in update) {
      const tracks = this.#tracks + Number(keyOf(update.track) !== keyOf(before.track));
      const trackPath = pathOf(update.track, tracks);
      // A copy, so that the program can change its object and give it again.
      const track = update.track && { ...update.track };
      next = { ...next, track, trackPath, metadata: metadataOf(track, trackPath) };
      checkMetadata(next.metadata);
      if (tracks !== this.#tracks) this.#noteNewTrack();
    }
    this.#playhead.follow(next);
    this.#snapshots.next(next);
    if (position === undefined) return;
    const expected = this.position;
    this.#playhead.moveTo(position);
    this.#drift += this.position - expected;
    if (isSeek || Math.abs(this.#drift) > (next.status === 'playing' ? TOLERANCE : 0)) this.#announceSeek();
  }

  #noteNewTrack(): void {
    this.#tracks++;
    this.#drift = 0;
    this.#isTrackUnannounced = true;
    afterTurn(() => (this.#isTrackUnannounced = false));
  }

  #announceSeek(): void {
    this.#drift = 0;
    this.#seeks++;
    const emit = (): void => this.seeks.next(this.position);
    // Clients return to position 0 when they hear of a new track, so `Seeked` must follow that change.
    if (this.#isTrackUnannounced) afterTurn(emit);
    else emit();
  }
}
